package node_test

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/proof"
)

func restored(t *testing.T, backup []byte) node.Config {
	t.Helper()
	cfg := configIn(filepath.Join(t.TempDir(), "data"))
	if c, err := node.Restore(t.Context(), cfg.Dir, bytes.NewReader(backup), ""); err != nil || !c.Held || c.Faults != nil {
		t.Fatalf("restored %+v, %v", c, err)
	}
	return cfg
}

// withPeers gives a stopped node peers, which answer at a start as told. One that
// is told nil cannot be reached.
func withPeers(t *testing.T, cfg node.Config, answers ...[]byte) node.Config {
	store := must(storage.OpenBolt(filepath.Join(cfg.Dir, "journal.db")))
	defer store.Close()
	byID := map[string][]byte{}
	for i, answer := range answers {
		p := storage.Peer{ID: fmt.Sprint(i), URL: fmt.Sprintf("https://peer%d.example", i), Status: "active", Established: testdoc.Now}
		byID[p.ID] = answer
		must(0, store.PutPeer(t.Context(), p))
	}
	cfg.FetchCheckpoint = func(_ context.Context, p storage.Peer, _ string) ([]byte, error) {
		if byID[p.ID] == nil {
			return nil, errors.New("no route")
		}
		return byID[p.ID], nil
	}
	return cfg
}

func TestARestoredNodeSignsNothingUntilItIsKnownToBeWhole(t *testing.T) {
	l := live(t)
	early, late, none := contentOf(l.early, "log/checkpoint"), contentOf(l.late, "log/checkpoint"), []byte{}
	forged := bytes.Replace(late, []byte("\n2"), []byte("\n9"), 1)
	first, fork := contentOf(l.first, "log/checkpoint"), copyOf(t, l.first)
	run(t, configIn(fork), func(n *node.Node) { publishNumbered(t, n, 500, 501) })
	other := contentOf(fork, "log/checkpoint")
	for name, tc := range map[string]struct {
		peers [][]byte
		given []byte
		want  error
	}{
		"no witnesses":                               {nil, nil, node.ErrUnconfirmed},
		"a witness that knows nothing":               {[][]byte{none}, nil, node.ErrUnconfirmed},
		"a witness with a forgery":                   {[][]byte{forged}, nil, node.ErrUnconfirmed},
		"one witness is silent":                      {[][]byte{early, nil}, nil, node.ErrUnconfirmed},
		"a witness that had fallen behind":           {[][]byte{first}, nil, node.ErrUnconfirmed},
		"a witness of another history":               {[][]byte{early, other}, early, tlog.ErrDiffers},
		"the operator confirms an older checkpoint":  {nil, first, node.ErrUnconfirmed},
		"all witnesses agree":                        {[][]byte{early, none, forged}, nil, nil},
		"one witness has more":                       {[][]byte{early, late}, nil, node.ErrBehind},
		"the operator confirms":                      {nil, early, nil},
		"the operator confirms for a silent witness": {[][]byte{nil}, early, nil},
		"a witness contradicts the operator":         {[][]byte{late}, early, node.ErrBehind},
		"the operator confirms a newer checkpoint":   {nil, late, node.ErrBehind},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg, ctx := withPeers(t, restored(t, l.backup), tc.peers...), t.Context()
			if tc.given != nil {
				if _, err := node.Repair(ctx, cfg.Dir, node.Help{Checkpoint: tc.given}); err != nil && !errors.Is(err, tc.want) {
					t.Fatal(err)
				}
			}
			if tc.want == nil {
				run(t, cfg, func(n *node.Node) { publishNumbered(t, n, 100, 101) })
				wantSound(t, cfg.Dir)
				if must(node.Check(ctx, cfg.Dir)).Held {
					t.Error("the folder is still in quarantine")
				}
				return
			}
			wantNoStart(t, cfg, tc.want)
			if !errors.Is(tc.want, node.ErrBehind) {
				return
			}
			// The node remembers that it is behind, even without the witness or when given an
			// older checkpoint.
			cfg = withPeers(t, cfg, early, early)
			if _, err := node.Repair(ctx, cfg.Dir, node.Help{Checkpoint: early}); !errors.Is(err, node.ErrBehind) {
				t.Errorf("got %v", err)
			}
			wantNoStart(t, cfg, node.ErrBehind)
			must(node.Repair(ctx, cfg.Dir, node.Help{Checkpoint: late, Sources: []string{copyOf(t, l.late)}}))
			l.wantWhole(t, cfg.Dir)
		})
	}

	t.Run("the deprecated field for asking peers", func(t *testing.T) {
		cfg := withPeers(t, restored(t, l.backup), early)
		cfg.Canvass = func(context.Context, storage.Peer, string) ([]byte, error) { return late, nil }
		run(t, cfg, func(*node.Node) {}) // FetchCheckpoint takes precedence
		cfg.FetchCheckpoint = nil
		wantNoStart(t, cfg, node.ErrBehind)
	})

	t.Run("a copy that was put back", func(t *testing.T) {
		run(t, withPeers(t, configIn(copyOf(t, l.late)), nil, early), func(*node.Node) {})
		cfg := withPeers(t, configIn(copyOf(t, l.early)), nil, late)
		wantNoStart(t, cfg, node.ErrBehind)
		wantNoStart(t, configIn(cfg.Dir), node.ErrBehind)

		cfg = configIn(copyOf(t, l.early))
		must(0, node.Quarantine(t.Context(), cfg.Dir))
		wantNoStart(t, cfg, node.ErrUnconfirmed)
		must(0, os.WriteFile(filepath.Join(cfg.Dir, "hold.json"), nil, 0o600))
		wantNoStart(t, cfg, node.ErrUnconfirmed)
	})

	t.Run("an old folder that has lost its checkpoint", func(t *testing.T) {
		cfg, old := restored(t, l.backup), copyOf(t, l.late)
		removing("log")(old)
		must(node.Repair(t.Context(), cfg.Dir, node.Help{Checkpoint: early, Sources: []string{old}}))
		run(t, cfg, func(*node.Node) {})
		l.wantWhole(t, cfg.Dir)
	})

	t.Run("a token revoked since", func(t *testing.T) {
		old := configIn(copyOf(t, l.early))
		run(t, old, func(n *node.Node) { must(n.RevokeToken(t.Context(), must(n.Tokens(t.Context()))[0].ID)) })
		// It stays revoked whichever of the two is the later.
		back := restored(t, l.backup)
		must(0, node.Quarantine(t.Context(), old.Dir))
		for _, pair := range [][2]string{{copyOf(t, back.Dir), old.Dir}, {old.Dir, back.Dir}} {
			must(node.Repair(t.Context(), pair[0], node.Help{Checkpoint: early, Sources: pair[1:]}))
			run(t, configIn(pair[0]), func(n *node.Node) {
				wantError(t, n.Authorize(t.Context(), adminToken(old), node.Admin), "token")
			})
		}
	})

	t.Run("a restore that was cut short", func(t *testing.T) {
		dir, cut := t.TempDir(), ""
		// The folder is copied as a kill would leave it.
		stalled := io.MultiReader(bytes.NewReader(l.backup[:3000]), readerFunc(func() { cut = copyOf(t, dir) }))
		_, err := node.Restore(t.Context(), dir, stalled, "")
		wantError(t, err, "cut short")
		_, err = node.Open(t.Context(), configIn(cut))
		wantError(t, err, "run it again")
		_, _, err = node.Reorigin(t.Context(), cut, "node.example/log2")
		wantError(t, err, "run it again")
		must(node.Restore(t.Context(), cut, bytes.NewReader(l.backup), ""))
		wantSound(t, cut)
	})

	t.Run("a new origin", func(t *testing.T) {
		cfg, ctx := withPeers(t, restored(t, l.backup), late), t.Context()
		wantNoStart(t, cfg, node.ErrBehind)
		old := must(node.Check(ctx, cfg.Dir)).VKey
		for origin, want := range map[string]string{
			"node.example/a%2Bb/log": "is taken", "two words": "cannot name", "a+b": "cannot name", "https://a.example": "cannot name",
		} {
			_, _, err := node.Reorigin(ctx, cfg.Dir, origin)
			wantError(t, err, want)
		}
		vkey, done, err := node.Reorigin(ctx, cfg.Dir, "node.example/log2")
		if err != nil || len(done) != 1 || !strings.Contains(done[0], "left behind the last 2") {
			t.Fatalf("did %q, %v", done, err)
		}
		if _, key, _ := strings.Cut(old, "+"); strings.HasSuffix(vkey, key[8:]) || !strings.HasPrefix(vkey, "node.example/log2+") {
			t.Errorf("the key was %s, and is %s", old, vkey)
		}
		run(t, cfg, func(n *node.Node) {
			publishNumbered(t, n, 100, 101)
			history, _, err := n.Registry().View().History(ctx, "urn:n:007", 0, 1)
			must(must(proof.NewVerifier(vkey)).Entry([]byte(must(history, err)[0].Proof)))
		})
		wantSound(t, cfg.Dir)
		_, _, err = node.Reorigin(ctx, cfg.Dir, "node.example/a%2Bb/log")
		wantError(t, err, "is taken")
	})
}

// A readerFunc is called in place of a read, and ends the input.
type readerFunc func()

func (f readerFunc) Read([]byte) (int, error) { f(); return 0, io.EOF }

// repack edits a backup's members, and gives it the right sum.
func repack(backup []byte, edit func(name string, content []byte) (string, []byte)) []byte {
	var out bytes.Buffer
	r, w, sum := tar.NewReader(bytes.NewReader(backup)), tar.NewWriter(&out), sha256.New()
	for header, err := r.Next(); err == nil; header, err = r.Next() {
		name, content := edit(header.Name, must(io.ReadAll(r)))
		if name == "sha256" {
			content = fmt.Appendf(nil, "%x\n", sum.Sum(nil))
		}
		fmt.Fprintf(sum, "%s %d\n%s", name, len(content), content)
		must(0, w.WriteHeader(&tar.Header{Name: name, Size: int64(len(content))}))
		must(w.Write(content))
	}
	must(0, w.Close())
	return out.Bytes()
}

func TestRestoreVerifies(t *testing.T) {
	l := live(t)
	replacing := func(old, text string) []byte {
		return repack(l.backup, func(name string, content []byte) (string, []byte) {
			return strings.Replace(name, old, text, 1), bytes.ReplaceAll(content, []byte(old), []byte(text))
		})
	}
	member := func(name string, content []byte) []byte {
		return repack(l.backup, func(n string, c []byte) (string, []byte) {
			if n == name {
				c = content
			}
			return n, c
		})
	}
	for name, tc := range map[string]struct {
		backup []byte
		want   string
	}{
		"empty":               {nil, "not a backup"},
		"text":                {bytes.Repeat([]byte("text "), 500), "not a backup"},
		"cut in a member":     {l.backup[:len(l.backup)/2], "cut short"},
		"cut before the sum":  {l.backup[:len(l.backup)-2048], "cut short"},
		"one bit":             {bytes.Replace(l.backup, []byte("admin"), []byte("bdmin"), 1), "damaged"},
		"a later version":     {member("fednode-backup", []byte("2\n")), "upgrade fednode"},
		"another document":    {replacing(itsDocument, `"entity_uri":"urn:n:008`), "does not verify"},
		"another effect":      {replacing(itsEffect, "\x00\x09urn:n:008"), "does not verify"},
		"a later checkpoint":  {member("checkpoint", contentOf(l.late, "log/checkpoint")), "does not verify"},
		"no checkpoint":       {member("checkpoint", nil), "does not verify"},
		"another key":         {member("keys/log.key", contentOf(l.late, "keys/witness.key")), "not the key"},
		"keys outside":        {replacing("keys/", "keys/../../"), "has no keys"},
		"a chunk of nonsense": {member("store/00000002", []byte("nonsense")), "damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			parent := t.TempDir()
			_, err := node.Restore(t.Context(), filepath.Join(parent, "data"), bytes.NewReader(tc.backup), "")
			wantError(t, err, tc.want)
			left := append(must(filepath.Glob(parent+"/*")), must(filepath.Glob(parent+"/*/*"))...)
			if len(left) != 2 || filepath.Base(left[1]) != "lock" {
				t.Errorf("it left %v", left)
			}
		})
	}
	t.Run("over a node", func(t *testing.T) {
		defer unchanged(t, l.late)()
		_, err := node.Restore(t.Context(), l.late, bytes.NewReader(l.backup), "")
		wantError(t, err, "is not empty")
	})
}

func TestABackupUnderLoadIsWholeAndHasNoSecrets(t *testing.T) {
	cfg, ctx := config(t), t.Context()
	run(t, cfg, func(n *node.Node) {
		var acknowledged atomic.Int32
		done := make(chan struct{})
		go func() {
			defer close(done)
			for from := 0; from < 300; from += 30 {
				publishNumbered(t, n, from, from+30)
				acknowledged.Store(int32(from + 30))
			}
		}()
		defer func() { <-done }()
		for before := int32(0); before < 300; time.Sleep(100 * time.Millisecond) {
			before = acknowledged.Load()
			backup, dir := backupOf(t, n, ""), t.TempDir()
			if bytes.Contains(backup, []byte("PRIVATE KEY")) || bytes.Contains(backup, []byte(adminToken(cfg))) {
				t.Fatal("the node has sent a secret")
			}
			if _, err := node.Restore(ctx, dir, bytes.NewReader(backup), ""); !errors.Is(err, node.ErrNoKeys) {
				t.Fatalf("got %v", err)
			}
			if c := must(node.Restore(ctx, dir, bytes.NewReader(backup), cfg.Dir)); c.Signed <= uint64(before) {
				t.Errorf("after %d writes the backup has %+v", before, c)
			}
			wantSound(t, dir)
		}
	})
}

func TestNoBackupIsMadeOfWhatCannotBeRestored(t *testing.T) {
	cfg := config(t)
	run(t, cfg, func(n *node.Node) {
		publishNumbered(t, n, 7, 8)
		backup := backupOf(t, n, "")
		taking("keys/log.key", t.TempDir())(cfg.Dir)
		_, err := node.CopyBackup(io.Discard, bytes.NewReader(backup), cfg.Dir, n.Info())
		wantError(t, err, "log.key is not the key")

		flipping("journal.db", itsDocument)(cfg.Dir)
		var sent bytes.Buffer
		wantError(t, n.Backup(t.Context(), &sent), "damaged at event")
		_, err = node.CopyBackup(io.Discard, &sent, "", n.Info())
		wantError(t, err, "could not finish the backup: the journal is damaged at event")
	})
}

// A transaction that stayed open would keep the journal's file from being remapped,
// and so block the first write that needs more room.
func TestAStalledBackupBlocksNobody(t *testing.T) {
	run(t, config(t), func(n *node.Node) {
		r, w := io.Pipe()
		go func() { w.CloseWithError(n.Backup(t.Context(), w)) }()
		var backup bytes.Buffer
		for round := 0; !bytes.Contains(backup.Bytes(), []byte("effects")); round++ {
			must(io.CopyN(&backup, r, 512))
			if bytes.HasPrefix(backup.Bytes()[backup.Len()-512:], []byte("\x00\x00\x06events")) {
				publishNumbered(t, n, 0, 300)
				must(n.Registry().View().Resolve(t.Context(), "urn:n:299"))
			}
		}
		must(node.CopyBackup(io.Discard, io.MultiReader(&backup, r), "", n.Info()))
		r.Close()
		if size := n.Registry().View().Size(); size < 300 {
			t.Errorf("the log has %d entries", size)
		}
	})
}

// TestBackup1Restores checks that every later version can restore the backups that users have.
// The file has keys made for it alone, and is never to be regenerated.
func TestBackup1Restores(t *testing.T) {
	t.Parallel()
	cfg := restored(t, must(os.ReadFile("testdata/backup1.tar")))
	must(node.Repair(t.Context(), cfg.Dir, node.Help{Checkpoint: contentOf(cfg.Dir, "log/checkpoint")}))
	run(t, cfg, func(n *node.Node) {
		if e, err := n.Registry().View().Resolve(t.Context(), "urn:n:002"); err != nil || !bytes.Equal(e.Document, numbered(2).JCS()) {
			t.Errorf("resolved %s, %v", e.Document, err)
		}
		must(0, n.Authorize(t.Context(), adminToken(cfg), node.Admin))
		must(n.Rotate(t.Context()))
	})
	wantSound(t, cfg.Dir)
}

func FuzzRestore(f *testing.F) {
	backup := must(os.ReadFile("testdata/backup1.tar"))
	f.Add("store/00000001", uint16(9), []byte{1})
	f.Add("store/00000008", uint16(20), []byte{0xff, 0xff})
	f.Fuzz(func(t *testing.T, member string, at uint16, patch []byte) {
		edited := repack(backup, func(name string, content []byte) (string, []byte) {
			if name == member {
				copy(content[int(at)%len(content):], patch)
			}
			return name, content
		})
		dir := t.TempDir()
		if _, err := node.Restore(t.Context(), dir, bytes.NewReader(edited), ""); err == nil {
			wantSound(t, dir)
		}
	})
}

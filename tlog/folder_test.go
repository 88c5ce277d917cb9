package tlog

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/transparency-dev/formats/log"
	"github.com/transparency-dev/merkle/testonly"
	"github.com/transparency-dev/tessera"

	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// A fixture is a real journal and a log folder, beside a naive tree of what
// the log must eventually contain.
type fixture struct {
	*testing.T
	Config
	store storage.Store
	want  *testonly.Tree
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{T: t, Config: Config{Dir: filepath.Join(t.TempDir(), "log"), Origin: "log.example/log", Key: testdoc.NewKey("log").Private}}
	f.newJournal()
	return f
}

func (f *fixture) newJournal() {
	store, err := storage.OpenBolt(filepath.Join(f.TempDir(), "journal.db"))
	f.must(err)
	f.Cleanup(func() { f.must(store.Close()) })
	f.store, f.Journal, f.want = store, store, testonly.New(hasher)
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func leafAt(index uint64) []byte {
	return entry.Entry{Type: entry.ManifestPublished, Time: testdoc.Now, Subject: fmt.Sprint("urn:", index)}.Marshal()
}

// journal adds n leaves to the journal alone.
func (f *fixture) journal(n int) { f.journalAs(n, leafAt) }

func (f *fixture) journalAs(n int, leafAt func(uint64) []byte) {
	f.must(f.store.Update(f.Context(), func(tx storage.Tx) (err error) {
		for range n {
			leaf := leafAt(tx.Size())
			f.want.AppendData(leaf)
			err = errors.Join(err, tx.Append(storage.Event{Index: tx.Size(), Leaf: leaf, Hash: sha256.Sum256(leaf)}, storage.Effect{}))
		}
		return err
	}))
}

func (f *fixture) open() *Log {
	f.Helper()
	l, err := Open(f.Context(), f.Config)
	f.must(err)
	f.Cleanup(l.Close)
	f.checkTree(l.Tree())
	return l
}

// grow adds n leaves and waits for the log to contain them, through any failure.
func (f *fixture) grow(l *Log, n int) *Tree {
	f.Helper()
	f.journal(n)
	l.Wake()
	testwait.Eventually(f, "the log catches up", func() bool { return l.Tree().Size() == f.want.Size() && l.Err() == nil })
	f.checkTree(l.Tree())
	return l.Tree()
}

func (f *fixture) checkTree(tree *Tree) {
	f.Helper()
	if tree.Size() != f.want.Size() || !bytes.Equal(tree.checkpoint.Root[:], f.want.Hash()) {
		f.Fatalf("the log of size %d is not the journal of size %d", tree.Size(), f.want.Size())
	}
	for from := uint64(0); from < tree.Size(); from += 256 {
		entries, err := tree.entries(f.Context(), from/256)
		f.must(err)
		for i, e := range entries {
			if index := from + uint64(i); !bytes.Equal(hasher.HashLeaf(e), f.want.LeafHash(index)) {
				f.Fatalf("entry %d is %s", index, e)
			}
		}
	}
}

func (f *fixture) path(name string) string { return filepath.Join(f.Dir, name) }

func (f *fixture) read(name string) []byte {
	data, err := os.ReadFile(f.path(name))
	f.must(err)
	return data
}

func (f *fixture) write(name string, data []byte) {
	f.must(safefile.Replace(f.path(name), data, 0o644))
}

func (f *fixture) flipLastBit(name string) {
	data := f.read(name)
	data[len(data)-1] ^= 1
	f.write(name, data)
}

func TestOpenCatchesUp(t *testing.T) {
	const state = ".state/treeState"
	// Each case starts from a log of 300 entries, with its files at size 5 in old.
	for name, damage := range map[string]func(f *fixture, old map[string][]byte){
		"journalled, never appended":  func(f *fixture, _ map[string][]byte) { f.journal(7) },
		"integrated, never published": func(f *fixture, old map[string][]byte) { f.write("checkpoint", old["checkpoint"]) },
		"state folder missing":        func(f *fixture, _ map[string][]byte) { f.must(os.RemoveAll(f.path(".state"))) },
		"state stale":                 func(f *fixture, old map[string][]byte) { f.write(state, old[state]) },
		"state unreadable":            func(f *fixture, _ map[string][]byte) { f.write(state, []byte("{")) },
		"whole folder from a backup": func(f *fixture, old map[string][]byte) {
			f.write("checkpoint", old["checkpoint"])
			f.write(state, old[state])
			f.must(errors.Join(os.Remove(f.path("tile/0/000")), os.Remove(f.path("tile/entries/000"))))
		},
		"moved behind a symbolic link": func(f *fixture, _ map[string][]byte) {
			f.must(errors.Join(os.Rename(f.Dir, f.Dir+".moved"), os.Symlink(f.Dir+".moved", f.Dir)))
		},
		"checkpoint dated in the future": func(f *fixture, _ map[string][]byte) {
			f.must(os.Chtimes(f.path("checkpoint"), time.Time{}, time.Now().Add(time.Hour)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			l := f.open()
			f.grow(l, 5)
			old := map[string][]byte{"checkpoint": f.read("checkpoint"), state: f.read(state)}
			f.grow(l, 295)
			l.Close()
			damage(f, old)
			f.grow(f.open(), 3)
		})
	}
}

func TestOpenRefusesWhatCouldFork(t *testing.T) {
	for name, tc := range map[string]struct {
		damage func(*fixture)
		want   string
	}{
		"journal from a backup": {func(f *fixture) { f.newJournal(); f.journal(299) }, "300 entries but the journal only 299"},
		"another node's journal": {func(f *fixture) {
			f.newJournal()
			f.journalAs(300, func(i uint64) []byte { return leafAt(i + 1) })
		}, "differ at entry 256"},
		"another key":        {func(f *fixture) { f.Key = testdoc.NewKey("other").Private }, "is signed by"},
		"checkpoint missing": {func(f *fixture) { f.must(os.Remove(f.path("checkpoint"))) }, "checkpoint is missing"},
		"checkpoint damaged": {func(f *fixture) { f.flipLastBit("checkpoint") }, "does not verify"},
		"tile missing":       {func(f *fixture) { f.must(os.RemoveAll(f.path("tile/0/001.p"))) }, "a tile is missing"},
		"leaf hash flipped":  {func(f *fixture) { f.flipLastBit("tile/0/001.p/44") }, "do not give the signed root"},
		"upper hash flipped": {func(f *fixture) { f.flipLastBit("tile/1/000.p/1") }, "do not give the signed root"},
		"entry flipped":      {func(f *fixture) { f.flipLastBit("tile/entries/001.p/44") }, "differ at entry 299"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			l := f.open()
			f.grow(l, 300)
			l.Close()
			tc.damage(f)
			before, _ := os.ReadFile(f.path("checkpoint"))
			if _, err := Open(t.Context(), f.Config); err == nil || !strings.Contains(err.Error(), tc.want) {
				t.Fatalf("got %v, want %q", err, tc.want)
			}
			if after, _ := os.ReadFile(f.path("checkpoint")); !bytes.Equal(before, after) {
				t.Error("a checkpoint was signed")
			}
		})
	}
}

// Tessera carries on after a failed batch, which would put later leaves in the
// place of earlier ones.
func TestFailedAppendsAreRedoneInOrder(t *testing.T) {
	for name, stored := range map[string]bool{"lost": false, "stored but reported as failed": true} {
		for fail := range 3 {
			t.Run(fmt.Sprint(name, ", leaf ", fail), func(t *testing.T) {
				f := newFixture(t)
				l := f.open()
				f.grow(l, 254)
				add, calls := l.add, 0
				l.add = func(ctx context.Context, e *tessera.Entry) tessera.IndexFuture {
					calls++
					if calls != fail+1 {
						return add(ctx, e)
					}
					if stored {
						_, _ = add(ctx, e)()
					}
					return func() (tessera.Index, error) { return tessera.Index{}, errors.New("injected") }
				}
				f.grow(l, 3)
				f.grow(l, 1)
			})
		}
	}
}

func TestWritesStopWhileTheDiskFails(t *testing.T) {
	// A link to a folder cannot be opened for writing, and replaces a file in one step.
	blocking := func(name string) func(*fixture) func() {
		return func(f *fixture) func() {
			f.must(errors.Join(os.Symlink(".", f.path("link")), os.Rename(f.path("link"), f.path(name))))
			return func() { f.must(os.Remove(f.path(name))) }
		}
	}
	for name, tc := range map[string]struct {
		damage func(*fixture) (repair func())
		want   string
	}{
		"a tile cannot be written": {func(f *fixture) func() {
			f.must(os.MkdirAll(f.path("tile/0/000.p/6/x"), 0o755))
			return func() { f.must(os.RemoveAll(f.path("tile/0/000.p/6"))) }
		}, "appending at index 5"},
		"a bit flips in the newest tile": {func(f *fixture) func() {
			f.flipLastBit("tile/0/000.p/5")
			return func() { f.flipLastBit("tile/0/000.p/5") }
		}, "a root other than the journal's"},
		"the tree cannot be locked":        {blocking(".state/treeState.lock"), "treeState.lock"},
		"the checkpoint cannot be written": {blocking(".state/publish.lock"), "no checkpoint could be stored"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			l := f.open()
			before := f.grow(l, 5)
			repair := tc.damage(f)
			f.journal(1)
			l.Wake()
			if _, err := l.Await(t.Context(), 6); err == nil || !strings.Contains(err.Error(), tc.want) {
				t.Fatalf("got %v, want %q", err, tc.want)
			}
			if string(f.read("checkpoint")) != string(before.Checkpoint().Note) {
				t.Fatal("a checkpoint was signed")
			}
			repair()
			f.grow(l, 0)
		})
	}
}

// When a later write of a batch fails, the earlier ones are stored and reported as failed.
func TestEachFileOfABatchMayFail(t *testing.T) {
	for _, name := range []string{"tile/entries/001.p", "tile/0/000", "tile/0/001.p/2", "tile/1/000.p/1"} {
		for _, restart := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", restart ", restart), func(t *testing.T) {
				f := newFixture(t)
				l := f.open()
				before := f.grow(l, 254).Checkpoint()
				if strings.HasSuffix(name, ".p") {
					f.write(name, nil) // Tessera takes a folder in a bundle's place for the bundle
				} else {
					f.must(os.MkdirAll(f.path(name+"/in the way"), 0o755))
				}
				f.journal(4)
				l.Wake()
				if tree, err := l.Await(t.Context(), 258); err == nil {
					t.Fatalf("the log has reached size %d", tree.Size())
				}
				if restart {
					l.Close()
				}
				f.must(os.RemoveAll(f.path(name)))
				if restart {
					l = f.open()
				}
				after := f.grow(l, 1).Checkpoint()
				l.Close()
				wrong, err := Compare(t.Context(), f.Dir, f.Journal, after)
				if err = errors.Join(err, VerifyJournal(t.Context(), f.Journal, before)); err != nil || wrong != nil {
					t.Errorf("the tiles %q are wrong: %v", wrong, err)
				}
			})
		}
	}
}

func TestSignerSignsOnlyTheJournal(t *testing.T) {
	s, _, err := newSigner("log.example/log", testdoc.NewKey("log").Private)
	if err != nil {
		t.Fatal(err)
	}
	tree := testonly.New(hasher)
	leaves := [][]byte{leafAt(0), leafAt(1), leafAt(2), leafAt(3)}
	tree.AppendData(leaves...)
	s.expect(leaves[:3])
	signs := func(size, rootAt uint64) bool {
		_, err := s.Sign(log.Checkpoint{Origin: s.Name(), Size: size, Hash: tree.HashAt(rootAt)}.Marshal())
		return err == nil
	}
	switch {
	case signs(4, 4):
		t.Error("signed past the journal")
	case signs(2, 1):
		t.Error("signed another root")
	case !signs(2, 2):
		t.Error("did not sign a prefix of the journal")
	case signs(1, 1):
		t.Error("signed a smaller tree")
	}
	s.rewind(0)
	if signs(3, 3) || s.head().Size != 2 {
		t.Error("a rewind did not stop at what was signed")
	}
	s.close()
	if signs(2, 2) {
		t.Error("signed after the close")
	}
}

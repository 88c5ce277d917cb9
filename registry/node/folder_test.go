package node_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/registry/rules"
)

// A life is a node's folders at three times. The last has full tiles, an event
// of each kind, and a key that the others lack.
type life struct {
	first, early, late string
	// backup is of the early one, with its keys.
	backup []byte
}

const earlyManifests, lateManifests = 20, 280

func numbered(i int) testdoc.Doc {
	return testdoc.Version(fmt.Sprintf("urn:n:%03d", i), testdoc.NewKey("numbered"), 0)
}

func publish(t *testing.T, n *node.Node, doc testdoc.Doc) error {
	_, err := n.Registry().Publish(t.Context(), must(manifest.Parse(doc.JCS())))
	return err
}

func publishNumbered(t *testing.T, n *node.Node, from, to int) {
	var writers sync.WaitGroup
	for i := from; i < to; i++ {
		writers.Go(func() {
			if err := publish(t, n, numbered(i)); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
}

func backupOf(t *testing.T, n *node.Node, secrets string) []byte {
	var sent, saved bytes.Buffer
	must(0, n.Backup(t.Context(), &sent))
	must(node.CopyBackup(&saved, &sent, secrets, n.Info()))
	return saved.Bytes()
}

func live(t *testing.T) (l life) {
	cfg, ctx := config(t), t.Context()
	run(t, cfg, func(*node.Node) {})
	l.first = copyOf(t, cfg.Dir)
	run(t, cfg, func(n *node.Node) {
		publishNumbered(t, n, 0, earlyManifests)
		l.backup = backupOf(t, n, cfg.Dir)
	})
	l.early, l.late = copyOf(t, cfg.Dir), cfg.Dir
	run(t, cfg, func(n *node.Node) {
		publishNumbered(t, n, earlyManifests, lateManifests)
		must(n.Rotate(ctx))
		key := testdoc.NewKey("numbered")
		must(n.Registry().Revoke(ctx, must(manifest.ParseRevocation(testdoc.Revocation("urn:n:000", key, key).JCS()))))
		must(n.Registry().Retire(ctx, rules.Retirement{
			EntityURI: "urn:n:001", Manifest: must(manifest.Parse(numbered(1).JCS())).Hash(), Reason: "its keys are lost",
		}))
	})
	return l
}

// wantWhole starts the node in dir, which must be all that the late folder is.
func (l life) wantWhole(t *testing.T, dir string) {
	t.Helper()
	if got, want := contentOf(dir, "log/checkpoint"), contentOf(l.late, "log/checkpoint"); !bytes.Equal(got, want) {
		t.Fatalf("the checkpoint is\n%s\nwant\n%s", got, want)
	}
	wantSound(t, dir)
	run(t, configIn(dir), func(n *node.Node) {
		for i := range lateManifests {
			e, err := n.Registry().View().Resolve(t.Context(), numbered(i).Text("entity_uri"))
			want := map[int]error{0: refusal.Revoked, 1: refusal.NotFound}[i]
			if !errors.Is(err, want) || want == nil && !bytes.Equal(e.Document, numbered(i).JCS()) {
				t.Fatalf("manifest %d: got %s, %v", i, e.Document, err)
			}
		}
		must(0, n.Authorize(t.Context(), adminToken(configIn(l.late)), node.Admin))
		must(n.Rotate(t.Context()))
	})
	wantSound(t, dir)
}

func wantSound(t *testing.T, dir string) {
	t.Helper()
	c, err := node.Check(t.Context(), dir)
	if err != nil || c.Faults != nil {
		t.Fatalf("the check found %q, %v", c.Faults, err)
	}
	if report, err := audit.Run(t.Context(), audit.Config{Dir: dir, VKey: c.VKey}); err != nil || report.Findings != nil {
		t.Fatalf("the audit found %+v, %v", report.Findings, err)
	}
}

// wantNoStart tries twice, since a refusal must not make the next start more willing.
func wantNoStart(t *testing.T, cfg node.Config, want error) {
	t.Helper()
	before := contentOf(cfg.Dir, "log/checkpoint")
	for range 2 {
		n, err := node.Open(t.Context(), cfg)
		if err == nil {
			must(0, n.Close(t.Context()))
		}
		if !errors.Is(err, want) || !bytes.Equal(before, contentOf(cfg.Dir, "log/checkpoint")) {
			t.Fatalf("a start gave %v; want %q, and nothing signed", err, want)
		}
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want %q", err, want)
	}
}

func copyOf(t *testing.T, dir string) string {
	to := filepath.Join(t.TempDir(), "data")
	must(0, os.CopyFS(to, os.DirFS(dir)))
	return to
}

// contentOf is nil for a file that is not there.
func contentOf(dir, name string) []byte {
	data, _ := os.ReadFile(filepath.Join(dir, name))
	return data
}

// unchanged returns a function that fails the test if dir has changed since. It ignores hold.json.
func unchanged(t *testing.T, dir string) func() {
	hashes := func() map[string][sha256.Size]byte {
		all := map[string][sha256.Size]byte{}
		must(0, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
			all[name] = sha256.Sum256(contentOf(dir, name))
			return err
		}))
		delete(all, "hold.json")
		return all
	}
	before := hashes()
	return func() {
		t.Helper()
		if !maps.Equal(before, hashes()) {
			t.Errorf("%s has changed", dir)
		}
	}
}

// A damage is done to a folder, in place, as a disk would do it.
type damage func(dir string)

// flipping flips a bit after each text in the file, or else in its last byte. To
// do it again undoes it.
func flipping(name, text string) damage {
	return func(dir string) {
		data, file := contentOf(dir, name), must(os.OpenFile(filepath.Join(dir, name), os.O_WRONLY, 0))
		defer file.Close()
		flip := func(at int) { must(file.WriteAt([]byte{data[at] ^ 1}, int64(at))) }
		if text == "" {
			flip(len(data) - 1)
			return
		}
		for at := 0; bytes.Contains(data[at:], []byte(text)); {
			at += bytes.Index(data[at:], []byte(text)) + len(text)
			flip(at)
		}
	}
}

func removing(name string) damage {
	return func(dir string) { must(0, os.RemoveAll(filepath.Join(dir, name))) }
}

func taking(name, from string) damage {
	return func(dir string) { must(0, os.WriteFile(filepath.Join(dir, name), contentOf(from, name), 0o600)) }
}

// These are the parts of one event in the journal's file.
const (
	itsLeaf     = `"subject":"urn:n:007`
	itsDocument = `"entity_uri":"urn:n:007`
	itsEffect   = "\x00\x09urn:n:007"
)

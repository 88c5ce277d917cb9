package client_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/proof"
)

var a, b = testdoc.NewKey("a"), testdoc.NewKey("b")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func parse(doc testdoc.Doc) *manifest.Manifest { return must(manifest.Parse(doc.JCS())) }

// A front is one URL behind which a test can change the node, or lie.
type front struct {
	url  string
	node atomic.Pointer[testnode.Node]
	// lie, if set, replaces the reply to each request whose path has its prefix.
	lie atomic.Pointer[lie]
}

type lie struct {
	prefix string
	reply  func(w http.ResponseWriter, truth []byte)
}

func newFront(t *testing.T, n *testnode.Node) *front {
	f := new(front)
	f.node.Store(n)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet && r.Header.Get("Authorization") != "" {
			t.Errorf("the token was sent to %s", r.URL)
		}
		body := bytes.NewReader(must(io.ReadAll(r.Body)))
		truth := f.node.Load().Do(r.Method, r.RequestURI, body, "Authorization", r.Header.Get("Authorization"))
		if l := f.lie.Load(); l != nil && strings.HasPrefix(r.URL.Path, l.prefix) {
			l.reply(w, truth.Body)
			return
		}
		w.WriteHeader(truth.Status)
		w.Write(truth.Body)
	}))
	t.Cleanup(server.Close)
	f.url = server.URL
	return f
}

func (f *front) client(cfg client.Config) *client.Client {
	cfg.URL, cfg.Token, cfg.Now = f.url, f.node.Load().Token, f.node.Load().Now
	return must(client.New(cfg))
}

func saying(prefix string, body []byte) lie {
	return lie{prefix, func(w http.ResponseWriter, _ []byte) { w.Write(body) }}
}

func editing[T any](prefix string, edit func(*T)) lie {
	return lie{prefix, func(w http.ResponseWriter, truth []byte) {
		message := new(T)
		must(0, json.Unmarshal(truth, message))
		edit(message)
		w.Write(must(json.Marshal(message)))
	}}
}

func TestLiesAreCaught(t *testing.T) {
	t.Parallel()
	n, elsewhere := testnode.Start(t), testnode.Start(t)
	ab, bc := testdoc.Link(a, b, 0), testdoc.Link(b, testdoc.NewKey("c"), 1)
	n.Publish(testdoc.Version("urn:a", a, 0, "urn:x"))
	stale := n.Get(wire.PathProof + "urn:a").Body
	n.Publish(testdoc.Manifest("urn:a", b, ab), testdoc.Manifest("urn:a", testdoc.NewKey("c"), bc), testdoc.Version("urn:b", b, 0, "urn:x"))
	elsewhere.Publish(testdoc.Manifest("urn:a", b))
	n.Size() // or a root could follow the replies that are kept, and make them old ones
	var unrelated wire.History
	must(0, json.Unmarshal(n.Get(wire.PathHistory+"urn:b").Body, &unrelated))

	resolve := func(c *client.Client) error { _, err := c.Resolve(t.Context(), "urn:a"); return err }
	history := func(entity string) func(*client.Client) error {
		return func(c *client.Client) error { _, err := c.History(t.Context(), entity); return err }
	}
	publish := func(c *client.Client) error {
		_, err := c.Publish(t.Context(), parse(testdoc.Manifest("urn:a", a)))
		return err
	}
	omitSecond := editing(wire.PathHistory, func(h *wire.History) { h.Events = slices.Delete(h.Events, 1, 2) })
	for name, tc := range map[string]struct {
		lie  lie
		ask  func(*client.Client) error
		want error
	}{
		"another manifest under the proof": {
			editing(wire.PathProof, func(p *wire.Proven) { p.Manifest = testdoc.Manifest("urn:a", a).JCS() }),
			resolve, proof.ErrLeafMismatch,
		},
		"no proof":                  {editing(wire.PathProof, func(p *wire.Proven) { p.Proof = "" }), resolve, proof.ErrMalformed},
		"a proof from another log":  {saying(wire.PathProof, elsewhere.Get(wire.PathProof+"urn:a").Body), resolve, proof.ErrCheckpoint},
		"another entity's manifest": {saying(wire.PathProof, n.Get(wire.PathProof+"urn:b").Body), resolve, refusal.BadReply},
		"an old reply":              {saying(wire.PathProof, stale), resolve, client.ErrLogShrank},
		"a write that was not made": {saying(wire.PathPublish, n.Get(wire.PathProof+"urn:a").Body), publish, proof.ErrLeafMismatch},
		"a page that is not JSON":   {saying(wire.PathProof, []byte("<html>")), resolve, refusal.BadReply},
		"an endless reply":          {saying(wire.PathProof, make([]byte, 33<<20)), resolve, refusal.ReplyTooLarge},
		"a redirect": {lie{wire.PathProof, func(w http.ResponseWriter, _ []byte) {
			w.Header().Set("Location", n.URL+wire.PathProof+"urn:a")
			w.WriteHeader(http.StatusFound)
		}}, resolve, refusal.BadReply},
		"a history without a rotation": {omitSecond, history("urn:a"), rotation.ErrRequired},
		"a history without a release":  {omitSecond, history("urn:x"), refusal.EntityConflict},
		"a history backwards": {
			editing(wire.PathHistory, func(h *wire.History) { slices.Reverse(h.Events) }), history("urn:a"), refusal.BadReply,
		},
		"a history that never ends": {
			editing(wire.PathHistory, func(h *wire.History) { h.Next = new(uint64(0)) }), history("urn:a"), refusal.BadReply,
		},
		"another entity's history": {editing(wire.PathHistory, func(h *wire.History) { *h = unrelated }), history("urn:a"), refusal.BadReply},
	} {
		f := newFront(t, n)
		f.lie.Store(&tc.lie)
		if err := tc.ask(f.client(client.Config{NoLookup: true})); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}

func TestExpiryIsByTheClientsClock(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	n.Publish(testdoc.Manifest("urn:a", a))
	c := must(client.New(client.Config{URL: n.URL, Now: func() time.Time { return testdoc.Now.Add(400 * testdoc.Day) }}))
	if _, err := c.Resolve(t.Context(), "urn:a"); !errors.Is(err, manifest.ErrExpired) {
		t.Errorf("got %v", err)
	}
	if records, err := c.History(t.Context(), "urn:a"); err != nil || len(records) != 1 {
		t.Errorf("the history has %d records: %v", len(records), err)
	}
}

func TestTheFirstKeyIsPinned(t *testing.T) {
	t.Parallel()
	first, second, ctx := testnode.Start(t), testnode.Start(t), t.Context()
	f, pinning := newFront(t, first), client.Config{StateDir: filepath.Join(t.TempDir(), "state")}
	for _, want := range []bool{true, false} {
		if node, err := f.client(pinning).Connect(ctx); err != nil || node.FirstUse != want || node.VKey != first.Info().VKey {
			t.Errorf("got %+v, %v", node, err)
		}
	}
	f.node.Store(second)
	for _, cfg := range []client.Config{pinning, {VKey: first.Info().VKey}} {
		_, err := f.client(cfg).Publish(ctx, parse(testdoc.Manifest("urn:a", a)))
		if !errors.Is(err, client.ErrLogKeyChanged) || second.Events() != 1 {
			t.Errorf("got %v", err)
		}
	}
	// A key that is given outranks the pin, and leaves it alone.
	must(f.client(client.Config{StateDir: pinning.StateDir, VKey: second.Info().VKey}).Connect(ctx))
	if _, err := f.client(pinning).Connect(ctx); !errors.Is(err, client.ErrLogKeyChanged) {
		t.Errorf("got %v", err)
	}
}

// twins returns two nodes with one key and one first entry, as a careless
// restore from a backup would.
func twins(t *testing.T) (original, restored *testnode.Node) {
	original, backup := testnode.Start(t), t.TempDir()
	must(0, original.Stop())
	must(0, os.CopyFS(backup, os.DirFS(original.Dir)))
	return testnode.StartIn(t, original.Dir), testnode.StartIn(t, backup)
}

func TestRollbacksAndForksAreRefused(t *testing.T) {
	t.Parallel()
	original, restored := twins(t)
	f, cfg := newFront(t, original), client.Config{StateDir: t.TempDir()}
	longLived := f.client(client.Config{})
	must(longLived.Publish(t.Context(), parse(testdoc.Manifest("urn:a", a))))
	must(longLived.Resolve(t.Context(), "urn:a"))
	must(f.client(cfg).Connect(t.Context()))

	f.node.Store(restored)
	for i, want := range []error{client.ErrLogShrank, proof.ErrInconsistent, proof.ErrInconsistent} {
		for _, c := range []*client.Client{longLived, f.client(cfg)} {
			if _, err := c.Resolve(t.Context(), original.Info().ID); !errors.Is(err, want) {
				t.Errorf("at size %d: got %v, want %v", restored.Size(), err, want)
			}
		}
		restored.Publish(testdoc.Manifest(fmt.Sprint("urn:", i), b))
		restored.Size()
	}
	kept := must(filepath.Glob(filepath.Join(cfg.StateDir, "*.refused")))
	if len(kept) != 1 || !bytes.Contains(must(os.ReadFile(kept[0])), []byte("/log\n4\n")) {
		t.Errorf("the evidence is %v", kept)
	}
	f.lie.Store(&lie{wire.PathConsistency, func(w http.ResponseWriter, _ []byte) {
		w.WriteHeader(http.StatusNotFound)
		w.Write([]byte(`{"code":"not_found"}`))
	}})
	if _, err := f.client(cfg).Resolve(t.Context(), "urn:a"); errors.Is(err, client.ErrNotFound) || !errors.Is(err, refusal.BadReply) {
		t.Errorf("a withheld consistency proof: got %v", err)
	}

	f.lie.Store(nil)
	f.node.Store(original)
	must(f.client(cfg).Resolve(t.Context(), "urn:a"))
}

func TestClientsThatShareAFolderCatchASplitView(t *testing.T) {
	t.Parallel()
	original, restored := twins(t)
	cfg := client.Config{StateDir: t.TempDir()}
	one, other := newFront(t, original).client(cfg), newFront(t, restored).client(cfg)
	must(other.Connect(t.Context()))
	must(one.Publish(t.Context(), parse(testdoc.Manifest("urn:a", a))))
	restored.Publish(testdoc.Manifest("urn:a", b), testdoc.Manifest("urn:b", b))
	if _, err := other.Resolve(t.Context(), "urn:a"); !errors.Is(err, proof.ErrInconsistent) {
		t.Errorf("got %v", err)
	}
}

func TestConcurrentUseRaisesNoFalseAlarm(t *testing.T) {
	t.Parallel()
	n, state := testnode.Start(t), t.TempDir()
	var users sync.WaitGroup
	for i := range 3 {
		c := must(client.New(client.Config{URL: n.URL, Token: n.Token, Now: n.Now, StateDir: state}))
		for j := range 20 {
			users.Go(func() {
				uri := fmt.Sprintf("urn:%d:%d", i, j)
				for version := range 3 {
					m := parse(testdoc.Version(uri, a, version))
					_, err := c.Publish(t.Context(), m)
					if r, resolveErr := c.Resolve(t.Context(), uri); err != nil || resolveErr != nil || r.Manifest.Hash() != m.Hash() {
						t.Errorf("%s: %v, %v", uri, err, resolveErr)
					}
				}
			})
		}
	}
	users.Wait()
}

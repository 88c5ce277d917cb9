package watch_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/audit/watch"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/tlog/proof"
)

var a, b, c, recovery = testdoc.NewKey("a"), testdoc.NewKey("b"), testdoc.NewKey("c"), testdoc.NewKey("recovery")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A watcher is the settings of a watch, which can be run again and again.
type watcher struct {
	watch.Config
	t    *testing.T
	urls []string
}

func newWatcher(t *testing.T, prefix string, urls ...string) *watcher {
	now := func() time.Time { return testdoc.Now }
	return &watcher{watch.Config{Prefixes: []string{prefix}, StateFile: filepath.Join(t.TempDir(), "state"), Now: now}, t, urls}
}

func (w *watcher) run(ctx context.Context, once bool, report func(watch.Alert) error) error {
	cfg := w.Config
	for i, url := range w.urls {
		cfg.Nodes = append(cfg.Nodes, watch.Node{Name: fmt.Sprint("node", i), Reader: must(client.New(client.Config{URL: url}))})
	}
	cfg.Once, cfg.Report = once, report
	return watch.Run(ctx, cfg)
}

func (w *watcher) once() (alerts []watch.Alert, err error) {
	err = w.run(w.t.Context(), true, func(a watch.Alert) error { alerts = append(alerts, a); return nil })
	return alerts, err
}

func (w *watcher) expect(kinds string) []watch.Alert {
	w.t.Helper()
	alerts, err := w.once()
	var got []string
	for _, a := range alerts {
		got = append(got, a.Kind)
	}
	if err != nil || strings.Join(got, " ") != kinds {
		w.t.Fatalf("got %+v, %v; want %q", alerts, err, kinds)
	}
	return alerts
}

// start returns the alerts of a watch that runs until the test ends.
func (w *watcher) start() <-chan watch.Alert {
	alerts, ended := make(chan watch.Alert, 100), make(chan error)
	go func() { ended <- w.run(w.t.Context(), false, func(a watch.Alert) error { alerts <- a; return nil }) }()
	w.t.Cleanup(func() { must(0, <-ended) })
	return alerts
}

func next(t *testing.T, alerts <-chan watch.Alert, kind string) watch.Alert {
	t.Helper()
	select {
	case a := <-alerts:
		if a.Kind != kind {
			t.Fatalf("got %+v, want %s", a, kind)
		}
		return a
	case <-time.After(time.Minute):
		t.Fatalf("gave up waiting for %s", kind)
		return watch.Alert{}
	}
}

func TestEachChangeIsReportedOnce(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	w := newWatcher(t, "https://a.example", n.URL)
	const root = "https://a.example"
	n.Publish(testdoc.Manifest(root, a), testdoc.Manifest("https://a.example.net", a))
	if got := w.expect("watching"); got[0].KeyID != a.ID {
		t.Errorf("got %+v", got)
	}
	n.Publish(testdoc.Version(root, a, 1), testdoc.Manifest("urn:other", b))
	w.expect("")

	n.Publish(testdoc.Version(root, a, 2, root+"/x").With("recovery_key", recovery.Text()).Signed(a),
		testdoc.Recoverable(root, recovery, b, testdoc.Link(a, b, 0)))
	if got := w.expect("new_recovery_key entities_changed new_key entities_changed"); got[1].Entities[0] != root+"/x" ||
		got[2].KeyID != b.ID || got[3].Dropped[0] != root+"/x" {
		t.Errorf("got %+v", got)
	}
	n.Revoke(testdoc.Revocation(root, b, recovery))
	n.Publish(testdoc.Recoverable(root, recovery, c, testdoc.RecoveryLink(recovery)(a, c, 1)),
		testdoc.Version("urn:other", b, 1, root+"/squatted"))
	if got := w.expect("revoked new_key new_key"); !strings.Contains(got[1].Detail, "recovery key") || got[2].Authority != "urn:other" {
		t.Errorf("got %+v", got)
	}

	for _, step := range []struct {
		days time.Duration
		want string
	}{{350, ""}, {352, "expiring expiring"}, {353, ""}, {365, "expired expired"}, {366, ""}} {
		w.Now = func() time.Time { return testdoc.Now.Add(step.days * testdoc.Day) }
		w.expect(step.want)
	}
}

func TestNoAlertIsLost(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	w := newWatcher(t, "urn:a", n.URL)
	w.expect("")
	n.Publish(testdoc.Manifest("urn:a", a), testdoc.Manifest("urn:b", b), testdoc.Manifest("urn:a", b, testdoc.Link(a, b, 0)))

	var lost watch.Alert
	broken := errors.New("the pipe is broken")
	if err := w.run(t.Context(), true, func(a watch.Alert) error { lost = a; return broken }); !errors.Is(err, broken) {
		t.Fatalf("got %v", err)
	}
	// Nor does a change of prefixes lose one, though it takes a second reading.
	w.Prefixes = append(w.Prefixes, "urn:b")
	if got := w.expect("new_key new_key new_key"); got[0].ID != lost.ID || got[0].ID == got[2].ID {
		t.Errorf("got %+v after %+v", got, lost)
	}
	w.Prefixes = []string{"urn:b"}
	w.expect("watching")
}

func TestTheWebhookGetsEveryAlertInOrder(t *testing.T) {
	t.Parallel()
	var refusals atomic.Int32
	posted := make(chan watch.Alert, 100)
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var alert watch.Alert
		must(0, json.NewDecoder(r.Body).Decode(&alert))
		if refusals.Add(-1) >= 0 || r.RequestURI != "/secret?k=v" {
			w.WriteHeader(http.StatusInternalServerError)
			return
		}
		if len(alert.Entities) > 2 {
			w.WriteHeader(http.StatusRequestEntityTooLarge)
			return
		}
		posted <- alert
	}))
	t.Cleanup(hook.Close)
	n := testnode.Start(t)
	w := newWatcher(t, "urn:a", n.URL)
	w.Webhook, w.FromStart = hook.URL+"/secret?k=v", true
	n.Publish(testdoc.Manifest("urn:a", a), testdoc.Version("urn:a", a, 1, "urn:x", "urn:y", "urn:z"))

	refusals.Store(3)
	if alerts, err := w.once(); len(alerts) != 2 || err == nil || strings.Contains(err.Error(), "secret") {
		t.Fatalf("got %+v, %v", alerts, err)
	}
	printed := w.start()
	n.Revoke(testdoc.Revocation("urn:a", a, a))
	next(t, printed, watch.Revoked)
	for _, kind := range []string{watch.NewKey, watch.EntitiesChanged, watch.Revoked} {
		if got := next(t, posted, kind); got.Truncated != (kind == watch.EntitiesChanged) {
			t.Errorf("got %+v", got)
		}
	}
}

func TestNodesThatDisagree(t *testing.T) {
	t.Parallel()
	one, other := testnode.Start(t), testnode.Start(t)
	w := newWatcher(t, "urn:", one.URL, other.URL)
	w.Grace, w.FromStart = time.Millisecond, true
	alerts := w.start()
	doc := testdoc.Version("urn:a", a, 0, "urn:x")
	one.Publish(doc)
	next(t, alerts, watch.NewKey)
	if got := next(t, alerts, watch.Disagreement); len(got.Entities) != 2 || !strings.Contains(got.Detail, "node1 has no manifest") {
		t.Errorf("got %+v", got)
	}
	other.Publish(doc)
	next(t, alerts, watch.NewKey)
	next(t, alerts, watch.Agreement)
	must(0, other.Stop())
	if got := next(t, alerts, watch.NodeFailed); got.Node != "node1" || got.Code != "unreachable" {
		t.Errorf("got %+v", got)
	}
}

func TestALyingNode(t *testing.T) {
	t.Parallel()
	l := testnode.NewLiar(t)
	w := newWatcher(t, "urn:a", l.URL)
	l.Publish(testdoc.Manifest("urn:a", a))
	w.expect("watching")
	l.Publish(testdoc.Manifest("urn:a", b))
	forged := testdoc.Revocation("urn:a", b, c)
	l.Log(testnode.Leaf("key.revoked", "urn:a", forged), forged)
	if got := w.expect("unlinked new_key unlinked"); got[0].Code != "rotation_required" || got[2].Code != "signature_invalid" {
		t.Errorf("got %+v", got)
	}

	// What breaks the rules is reported on a first run too.
	newWatcher(t, "urn:a", l.URL).expect("unlinked unlinked watching")

	l.Publish(testdoc.Manifest("urn:a", c, testdoc.Link(b, c, 0)))
	hidden := l.Publish(testdoc.Manifest("urn:other", c))
	l.Withhold(hidden)
	if alerts, err := w.once(); len(alerts) != 2 || alerts[0].KeyID != c.ID || alerts[1].Code != "document_mismatch" || err == nil {
		t.Errorf("a withheld document: %+v, %v", alerts, err)
	}
	l.Rewind(hidden)
	w.expect("node_recovered")
	l.Rewind(1)
	for range 5 {
		l.LogRoot()
	}
	if alerts, err := w.once(); len(alerts) != 1 || alerts[0].Kind != watch.NodeFailed || !errors.Is(err, proof.ErrInconsistent) {
		t.Errorf("a fork: %+v, %v", alerts, err)
	}
	w.urls = []string{testnode.NewLiar(t).URL}
	if _, err := w.once(); !errors.Is(err, client.ErrLogKeyChanged) {
		t.Errorf("another log: %v", err)
	}
}

func TestWhatTheNodeDoesNotGrantOrTrustIsReported(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	w := newWatcher(t, "urn:a", n.URL)
	n.Publish(testdoc.Recoverable("urn:a", recovery, b), testdoc.Version("urn:other", c, 0, "urn:x"))
	w.expect("watching")

	n.Publish(testdoc.Recoverable("urn:a", recovery, b, testdoc.Link(a, b, 0)).With("issued_at", testdoc.At(0)).Signed(b))
	if got := w.expect("key_backfilled"); !strings.Contains(got[0].Detail, a.ID) {
		t.Errorf("got %+v", got)
	}
	recovered := testdoc.Recoverable("urn:a", recovery, c, testdoc.RecoveryLink(recovery)(b, c, 1))
	n.Publish(recovered.With("entities", []string{"urn:x"}).Signed(c))
	if got := w.expect("new_key entities_withheld"); got[1].Entities[0] != "urn:x" {
		t.Errorf("got %+v", got)
	}
}

func TestASuspensionAndARivalAreReported(t *testing.T) {
	t.Parallel()
	l, replicated := testnode.NewLiar(t), testdoc.Manifest("urn:a", b, testdoc.Link(a, b, 0))
	w := newWatcher(t, "urn:a", l.URL)
	log := func(entryType, via string, doc testdoc.Doc) {
		leaf := testnode.Leaf(entryType, "urn:a", doc).With("rules", 2)
		if via != "" {
			leaf = leaf.With("via", via).With("accepted_at", testdoc.At(0))
		}
		l.Log(leaf, doc)
	}
	log("manifest.published", "urn:peer", testdoc.Manifest("urn:a", a))
	log("manifest.published", "urn:peer", replicated)
	w.expect("watching")
	retirement := testdoc.Doc{"type": "authority_retirement", "entity_uri": "urn:a", "manifest_sha256": replicated.Hash(), "reason": "lost"}
	log("authority.suspended", "urn:peer", retirement)
	log("authority.resumed", "", retirement.With("reason", "not so"))
	log("rival.recorded", "", testdoc.Doc{
		"type": "rival_manifest", "manifest": string(testdoc.Manifest("urn:a", c, testdoc.Link(a, c, 1)).JCS()),
	})
	if got := w.expect("suspended resumed rival_key"); got[2].KeyID != c.ID {
		t.Errorf("got %+v", got)
	}
}

package audit_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/lookup"
	"github.com/fednode/fednode/tlog/proof"
)

var a, b, c, recovery = testdoc.NewKey("a"), testdoc.NewKey("b"), testdoc.NewKey("c"), testdoc.NewKey("recovery")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func findings(r audit.Report) (list string) {
	for _, f := range r.Findings {
		list += fmt.Sprint(" ", f.Rule, "@", f.Index)
	}
	return strings.TrimSpace(list)
}

func fill(n *testnode.Node, label string, count int) {
	var writers sync.WaitGroup
	for i := range count {
		uri := fmt.Sprint("urn:", label, ":", i)
		writers.Go(func() { n.Publish(testdoc.Version(uri, a, 0, uri+":x"), testdoc.Version(uri, a, 1, uri+":y")) })
	}
	writers.Wait()
}

// eventful logs every kind of event that a lone node can.
func eventful(t *testing.T, n *testnode.Node) {
	n.Publish(testdoc.Recoverable("urn:a", recovery, a), testdoc.Recoverable("urn:a", recovery, b, testdoc.Link(a, b, 0)))
	n.Revoke(testdoc.Revocation("urn:a", b, recovery))
	n.Publish(testdoc.Recoverable("urn:a", recovery, c, testdoc.RecoveryLink(recovery)(a, c, 1)), testdoc.Version("urn:b", b, 0, "urn:x"))
	n.Revoke(testdoc.Revocation("urn:a", a, c))
	r := n.Do(http.MethodPost, wire.PathRetirements, strings.NewReader(`{"entity_uri":"urn:b"}`), "Authorization", "Bearer "+n.Token)
	if r.Status != http.StatusOK {
		t.Fatalf("%s", r.Body)
	}
	n.Publish(testdoc.Manifest("urn:b", c))
}

func TestAnHonestNodePassesAndTheAuditResumes(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	cfg := audit.Config{URL: n.URL, VKey: n.Info().VKey, StateFile: filepath.Join(t.TempDir(), "new", "state")}
	eventful(t, n)
	first := must(audit.Run(t.Context(), cfg))
	want := audit.Counts{Manifests: 6, Recoveries: 1, Revocations: 2, Retirements: 1, Roots: first.To - 9}
	if findings(first) != "" || first.Counts != want || first.Entities != 3 || first.Unindexed != 0 || first.To != n.Size() {
		t.Errorf("got %+v", first)
	}

	// Audits that overlap the writes stop between a change and its root.
	var writer sync.WaitGroup
	writer.Go(func() { fill(n, "more", 300) })
	last := first
	for range 4 {
		r := must(audit.Run(t.Context(), cfg))
		if findings(r) != "" || r.From != last.To {
			t.Errorf("from %d: got %+v", last.To, r)
		}
		last = r
	}
	writer.Wait()
	n.Size()
	resumed := must(audit.Run(t.Context(), cfg))
	cfg.Full = true
	if whole := must(audit.Run(t.Context(), cfg)); findings(whole)+findings(resumed) != "" || whole.From != 0 ||
		whole.Counts != resumed.Counts || whole.Entities != 603 {
		t.Errorf("in full %+v, and resumed %+v", whole, resumed)
	}
}

func TestAnInterruptedAuditKeepsItsProgress(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	fill(n, "a", 300)
	ctx, interrupt := context.WithCancel(t.Context())
	cfg := audit.Config{
		URL: n.URL, VKey: n.Info().VKey, StateFile: filepath.Join(t.TempDir(), "state"),
		Progress: func(uint64, uint64) { interrupt() },
	}
	if r, err := audit.Run(ctx, cfg); !errors.Is(err, context.Canceled) || r.To != 256 {
		t.Fatalf("got to %d, %v", r.To, err)
	}
	if r := must(audit.Run(t.Context(), cfg)); findings(r) != "" || r.From != 256 || r.Manifests != 601 {
		t.Errorf("got %+v", r)
	}
}

func TestAFolderIsAuditedOffline(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	eventful(t, n)
	fill(n, "a", 150)
	cfg := audit.Config{Dir: n.Dir, VKey: n.Info().VKey}
	if _, err := audit.Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("beside a running node: %v", err)
	}
	must(0, n.Stop())
	journal := filepath.Join(n.Dir, "journal.db")
	before := must(os.ReadFile(journal))
	if r := must(audit.Run(t.Context(), cfg)); findings(r) != "" || r.Manifests != 306 || r.Unindexed != 0 ||
		!bytes.Equal(before, must(os.ReadFile(journal))) {
		t.Errorf("got %+v", r)
	}

	signature := []byte(testdoc.Recoverable("urn:a", recovery, a).Text("signature"))
	must(0, os.WriteFile(journal, bytes.ReplaceAll(before, signature, bytes.ToLower(signature)), 0o600))
	if got := findings(must(audit.Run(t.Context(), cfg))); got != "document_withheld@2" {
		t.Errorf("a damaged journal: %s", got)
	}
	must(0, os.Remove(filepath.Join(n.Dir, "log/tile/0/000")))
	if got := findings(must(audit.Run(t.Context(), cfg))); got != "tile_withheld@0" {
		t.Errorf("a lost tile: %s", got)
	}
}

// honestSoFar returns a liar whose three entries are in order: two manifests and their root.
func honestSoFar(t *testing.T) *testnode.Liar {
	l := testnode.NewLiar(t)
	l.Publish(testdoc.Version("urn:a", a, 0, "urn:x"))
	l.Publish(testdoc.Recoverable("urn:b", recovery, b))
	l.LogRoot()
	return l
}

func pad(l *testnode.Liar, count int) {
	for range count {
		l.Log(testdoc.Doc{"v": 1, "type": "future", "time": testdoc.At(0)}, nil)
	}
}

func flip(at int) func([]byte) []byte {
	return func(data []byte) []byte { data[at] ^= 1; return data }
}

func TestEachLieIsFound(t *testing.T) {
	t.Parallel()
	type liar = *testnode.Liar
	log := func(entryType string, doc testdoc.Doc) func(liar) {
		return func(l liar) { l.Log(testnode.Leaf(entryType, doc.Text("entity_uri"), doc), doc) }
	}
	logManifest := func(doc testdoc.Doc) func(liar) { return log("manifest.published", doc) }
	terms := testdoc.Doc{
		"type": "peer.admitted", "peer_id": "p", "node_id": "urn:peer", "node_url": "https://peer.example", "allow": []string{"urn:c"},
	}
	via := func(l liar, doc testdoc.Doc, accepted string) {
		l.Log(testnode.Leaf("manifest.published", doc.Text("entity_uri"), doc).With("via", "urn:peer").With("accepted_at", accepted), doc)
	}
	admit := func(l liar) { l.Log(testnode.Leaf("peer.admitted", "urn:peer", terms), terms) }
	renewal, fresh := testdoc.Version("urn:a", a, 1, "urn:x"), testdoc.Manifest("urn:c", c)
	// relay logs a manifest of the peer's by the present rules, with its one listed entity withheld or not.
	relay := func(entity string, withheld bool) func(liar) {
		doc := testdoc.Version("urn:c", c, 0, entity)
		leaf := testnode.Leaf("manifest.published", "urn:c", doc).With("via", "urn:peer").With("accepted_at", testdoc.At(0)).With("rules", 2)
		if withheld {
			leaf = leaf.With("withheld", 1).With("withheld_mask", "QA")
		}
		return func(l liar) { admit(l); l.Log(leaf, doc); l.Index.Set(doc, "urn:c"); l.LogRoot() }
	}

	for name, tc := range map[string]struct {
		lie  func(liar)
		want string
	}{
		"none": {func(l liar) { pad(l, 600); l.Publish(renewal); l.LogRoot() }, ""},
		"a change that overtook a root": {func(l liar) {
			pad(l, 1)
			old := maps.Clone(l.Index)
			l.LogRootOf(old, l.Publish(renewal))
			l.LogRoot()
		}, ""},

		"a manifest with no chain": {func(l liar) {
			l.Publish(testdoc.Manifest("urn:a", c))
			l.LogRoot()
			l.LogRoot()
		}, "rotation_required@3 index_mismatch@4"},
		"a hidden entity":        {func(l liar) { delete(l.Index, lookup.Key("urn:x")); l.LogRoot() }, "index_mismatch@3"},
		"an old root as the new": {func(l liar) { logManifest(renewal)(l); l.LogRoot() }, "index_mismatch@4"},
		"an old root again": {func(l liar) {
			logManifest(renewal)(l)
			l.LogRootOf(l.Index, 2)
			l.Index.Set(renewal, "urn:a", "urn:x")
			l.LogRoot()
		}, "index_stale@4"},
		"a root that goes back":  {func(l liar) { l.LogRootOf(testdoc.Index{}, 0) }, "index_stale@3"},
		"a root from the future": {func(l liar) { l.LogRootOf(l.Index, 4) }, "index_mismatch@3"},
		"a change with no root":  {func(l liar) { logManifest(renewal)(l); l.LogRootOf(l.Index, 3) }, "index_stale@3"},
		"an old manifest as current": {func(l liar) {
			l.Publish(renewal)
			l.LogRoot()
			l.Index.Set(testdoc.Version("urn:a", a, 0, "urn:x"), "urn:a")
			l.LogRoot()
		}, "index_mismatch@5"},

		"a withheld document": {func(l liar) { l.Withhold(1) }, "document_withheld@1"},
		"no documents at all": {func(l liar) { l.Edit(wire.PathEvents, func([]byte) []byte { return nil }) }, "document_withheld@0"},
		"another document":    {func(l liar) { l.Log(testnode.Leaf("manifest.published", "urn:c", fresh), renewal) }, "document_mismatch@3"},
		"another subject":     {func(l liar) { l.Log(testnode.Leaf("manifest.published", "urn:a", fresh), fresh) }, "leaf_mismatch@3"},
		"a leaf with Go's zero time": {func(l liar) {
			l.Log(testnode.Leaf("manifest.published", "urn:c", fresh).With("time", "0001-01-01T00:00:00Z"), fresh)
		}, "malformed_entry@3"},
		"an endless page": {func(l liar) {
			l.Edit(wire.PathEvents, func([]byte) []byte { return []byte(`{"events":[` + strings.Repeat("{},", 5000) + "{}]}") })
		}, "document_withheld@0"},
		"a checkpoint of the largest size": {func(l liar) {
			l.Edit(wire.PathCheckpoint, func([]byte) []byte { return l.Sign(math.MaxUint64, rfc6962.DefaultHasher.EmptyRoot()) })
		}, "tile_mismatch@0"},
		"a leaf with no time": {func(l liar) { l.Log(testdoc.Doc{"v": 1, "type": "future"}, nil) }, "malformed_entry@3"},

		"a forged manifest":       {logManifest(fresh.With("x", 1)), "signature_invalid@3"},
		"an expired manifest":     {logManifest(fresh.With("expires_at", testdoc.At(0)).Signed(c)), "expired@3"},
		"another's entity":        {logManifest(testdoc.Version("urn:c", c, 0, "urn:x")), "entity_conflict@3"},
		"a manifest twice":        {logManifest(testdoc.Recoverable("urn:b", recovery, b)), "logged_twice@3"},
		"a dropped recovery key":  {logManifest(testdoc.Version("urn:b", b, 1)), "recovery_key_changed@3"},
		"a stranger's recovery":   {logManifest(testdoc.Recoverable("urn:b", a, c, testdoc.RecoveryLink(a)(b, c, 0))), "rotation_required@3"},
		"a stranger's revocation": {log("key.revoked", testdoc.Revocation("urn:a", a, b)), "signature_invalid@3"},
		"a retirement of no one": {log("authority.retired", testdoc.Doc{
			"type": "authority_retirement", "entity_uri": "urn:c", "manifest_sha256": fresh.Hash(), "reason": "",
		}), "not_found@3"},
		"a peer never admitted":    {func(l liar) { via(l, fresh, testdoc.At(0)) }, "not_allowed@3"},
		"a peer beyond its terms":  {func(l liar) { admit(l); via(l, renewal, testdoc.At(0)) }, "not_allowed@4"},
		"a peer's time in future":  {func(l liar) { admit(l); via(l, fresh, testdoc.At(testdoc.Day)) }, "not_yet_valid@4"},
		"a held entity, withheld":  {relay("urn:x", true), ""},
		"a foreign one, withheld":  {relay("urn:free", true), ""},
		"a held entity, granted":   {relay("urn:x", false), "entity_conflict@4 index_mismatch@5"},
		"a foreign one, granted":   {relay("urn:free", false), "not_allowed@4 index_mismatch@5"},
		"the old rules again":      {func(l liar) { relay("urn:x", true)(l); l.Publish(renewal) }, "malformed_entry@6"},
		"a damaged tile":           {func(l liar) { pad(l, 600); l.Edit("/log/tile/0/001", flip(40)) }, "tile_mismatch@256"},
		"a damaged tile above":     {func(l liar) { pad(l, 600); l.Edit("/log/tile/1/", flip(40)) }, "tile_mismatch@256"},
		"a damaged entry":          {func(l liar) { l.Edit("/log/tile/entries/", flip(200)) }, "tile_mismatch@1"},
		"a tile that is cut short": {func(l liar) { l.Edit("/log/tile/0/", func(tile []byte) []byte { return tile[1:] }) }, "tile_mismatch@0"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := honestSoFar(t)
			tc.lie(l)
			// The second run has the first one's state, and must not forget.
			cfg := audit.Config{URL: l.URL, VKey: l.VKey, StateFile: filepath.Join(t.TempDir(), "state")}
			for range 2 {
				if r, err := audit.Run(t.Context(), cfg); err != nil || findings(r) != tc.want {
					t.Fatalf("got %+v, %v; want %s", r.Findings, err, tc.want)
				}
			}
		})
	}
}

func TestAForkIsFoundAndTheStateIsKept(t *testing.T) {
	t.Parallel()
	l := honestSoFar(t)
	pad(l, 297)
	cfg := audit.Config{URL: l.URL, VKey: l.VKey, StateFile: filepath.Join(t.TempDir(), "state")}
	first := must(audit.Run(t.Context(), cfg))
	l.Rewind(290)
	l.LogRoot()
	for _, step := range []struct {
		more int
		want string
	}{{0, "log_shrank@291"}, {9, "log_forked@288"}, {500, "log_forked@288"}} {
		pad(l, step.more)
		for _, cfg.Full = range []bool{false, true} {
			r := must(audit.Run(t.Context(), cfg))
			if findings(r) != step.want || r.Findings[0].Checkpoints[0] != string(first.Checkpoint.Note) {
				t.Errorf("got %+v, want %s", r.Findings, step.want)
			}
		}
	}
	l.Rewind(290)
	pad(l, 10)
	if r := must(audit.Run(t.Context(), cfg)); findings(r) != "log_forked@288" || r.Checkpoint.Root != first.Checkpoint.Root {
		t.Errorf("back on the first history: %+v", r)
	}
}

func TestWhatIsNoFinding(t *testing.T) {
	t.Parallel()
	l, other, dir := honestSoFar(t), testnode.NewLiar(t), t.TempDir()
	state, notes := filepath.Join(dir, "state"), filepath.Join(dir, "notes")
	must(audit.Run(t.Context(), audit.Config{URL: l.URL, VKey: l.VKey, StateFile: state}))
	saved := must(os.ReadFile(state))
	saved[len(saved)/2] ^= 1
	must(0, errors.Join(os.WriteFile(state+"-damaged", saved, 0o600), os.WriteFile(notes, []byte("mine\n"), 0o600)))
	stopped := testnode.Start(t)
	must(0, stopped.Stop())

	for want, cfg := range map[string]audit.Config{
		"is signed by":         {URL: l.URL, VKey: other.VKey},
		"no answer from":       {URL: stopped.URL, VKey: l.VKey},
		"of another log":       {URL: other.URL, VKey: other.VKey, StateFile: state},
		"is damaged":           {URL: l.URL, VKey: l.VKey, StateFile: state + "-damaged"},
		"is left as it is":     {URL: l.URL, VKey: l.VKey, StateFile: notes},
		"no such file":         {Dir: dir, VKey: l.VKey},
		"0 of the named witne": {URL: l.URL, VKey: l.VKey, Witnesses: []string{stopped.Info().WitnessVKey}},
	} {
		if r, err := audit.Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) || r.Findings != nil {
			t.Errorf("got %+v, %v; want %q", r.Findings, err, want)
		}
	}
	if r := must(audit.Run(t.Context(), audit.Config{URL: other.URL, VKey: other.VKey})); r.To != 0 || r.Findings != nil {
		t.Errorf("an empty log: %+v", r)
	}
	if _, err := audit.Run(t.Context(), audit.Config{URL: l.URL, VKey: other.VKey}); !errors.Is(err, proof.ErrCheckpoint) {
		t.Errorf("another key: %v", err)
	}
}

// flaky answers the first request for each path with this status.
type flaky struct {
	status int
	seen   sync.Map
}

func (f *flaky) RoundTrip(r *http.Request) (*http.Response, error) {
	if _, again := f.seen.LoadOrStore(r.URL.Path, true); again {
		return http.DefaultTransport.RoundTrip(r)
	}
	return &http.Response{StatusCode: f.status, Body: http.NoBody, Request: r}, nil
}

func TestATransientErrorIsRetried(t *testing.T) {
	t.Parallel()
	l := honestSoFar(t)
	for _, status := range []int{429, 500, 503} {
		r, err := audit.Run(t.Context(), audit.Config{URL: l.URL, VKey: l.VKey, Transport: &flaky{status: status}})
		if err != nil || r.Findings != nil || r.To != 3 {
			t.Errorf("status %d: %+v, %v", status, r, err)
		}
	}
}

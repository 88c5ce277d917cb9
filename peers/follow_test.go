package peers_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
)

func after(d time.Duration) func(*testnode.Options) {
	return func(o *testnode.Options) { o.Elapsed = d }
}

func TestAChangeCrossesHopsWithItsFirstTime(t *testing.T) {
	t.Parallel()
	a, b, c := start(t), start(t), start(t)
	join(a, b, "*")
	join(b, c, "*")
	b.Advance(10 * time.Second)
	c.Advance(20 * time.Second)
	doc := testdoc.Version("urn:a", k0, 0, "urn:x")
	a.Publish(doc)
	c.awaitManifest(doc)

	got := must(c.client(client.Config{VKey: c.Info().VKey}).Resolve(t.Context(), "urn:x")).Inclusion.Entry
	if got.Via != b.id() || !got.AcceptedAt.Equal(a.Now()) || !got.Time.Equal(c.Now()) {
		t.Errorf("the entry is %+v", got)
	}
	a.catchUp(b)
	if steps := must(a.admin().History(t.Context(), "urn:a")); len(steps) != 1 || steps[0].Inclusion.Entry.Via != "" {
		t.Errorf("the change came back: %+v", steps)
	}
}

func TestALateNodeGetsExpiredVersionsAsHistoryOnly(t *testing.T) {
	t.Parallel()
	const later = 20 * testdoc.Day
	a := start(t)
	brief := func(d testdoc.Doc, key testdoc.Key) testdoc.Doc {
		return d.With("expires_at", testdoc.At(testdoc.Day)).Signed(key)
	}
	a.Publish(brief(testdoc.Draft("urn:a", k0), k0), brief(testdoc.Draft("urn:a", k1, testdoc.Link(k0, k1, 0)), k1),
		brief(testdoc.Draft("urn:gone", k0), k0))
	a.Advance(later)
	// With its first link dropped, this one can be accepted only after the two before.
	current := testdoc.Manifest("urn:a", k2, testdoc.Link(k1, k2, 1))
	a.Publish(current)

	b := start(t, after(later))
	join(a, b, "*")
	b.awaitManifest(current)
	if steps := must(b.admin().History(t.Context(), "urn:a")); len(steps) != 3 || !steps[0].Inclusion.Entry.AcceptedAt.Equal(testdoc.Now) {
		t.Errorf("the history is %+v", steps)
	}
	if r := b.Get(routes.PathManifest + "urn:gone"); r.Code() != "expired" || len(must(b.admin().History(t.Context(), "urn:gone"))) != 1 {
		t.Errorf("an expired manifest: %d %s", r.Status, r.Body)
	}
}

func TestAPeersClockCannotBringInTheFuture(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b, "*")
	b.Advance(time.Hour)
	valid, early := testdoc.Manifest("urn:valid", k0), testdoc.Draft("urn:early", k0).With("issued_at", testdoc.At(time.Hour)).Signed(k0)
	b.Publish(early, valid)
	a.awaitManifest(valid)
	a.awaitConflict(refusal.NotYetValid)
	e := must(a.admin().Resolve(t.Context(), "urn:valid")).Inclusion.Entry
	if !e.AcceptedAt.Equal(a.Now()) || a.serves("urn:early") != "not_found" {
		t.Errorf("the entry is %+v", e)
	}
	a.Advance(time.Hour)
	a.awaitManifest(early)
}

func TestTheOrderOfPeersDoesNotDecideForGood(t *testing.T) {
	t.Parallel()
	a, slow, quick := start(t), start(t), start(t)
	holds, drops, claims := testdoc.Version("urn:x", k0, 0, "urn:e"), testdoc.Version("urn:x", k0, 1), testdoc.Version("urn:y", k1, 0, "urn:e")
	first := testdoc.Manifest("urn:r", k0)
	second := testdoc.Manifest("urn:r", k1, testdoc.Link(k0, k1, 0))
	third := testdoc.Manifest("urn:r", k2, testdoc.Link(k1, k2, 1))
	a.Publish(holds, first)
	slow.Publish(drops, second)
	quick.Publish(claims, third)
	join(a, quick, "urn:")
	a.awaitManifest(claims)
	a.awaitConflict(refusal.RotationRequired)
	a.catchUp(quick)
	if got := a.serves("urn:e"); got != holds.Hash() {
		t.Errorf("urn:e resolves to %s", got)
	}
	a.restart()

	join(a, slow, "urn:")
	a.awaitCode("urn:e", claims.Hash())
	a.awaitManifest(third)
	if c := a.awaitConflict(refusal.RotationRequired); !c.Resolved || c.Open {
		t.Errorf("the conflict is %+v", c)
	}
}

// fill publishes n authorities of three entities, many at a time.
func fill(s *site, n int) {
	var writers sync.WaitGroup
	for i := range n {
		// Signing here paces the writers, so that they do not starve the tests beside them.
		uri := fmt.Sprint("urn:many:", i)
		m := must(manifest.Parse(testdoc.Version(uri, k0, 0, uri+":a", uri+":b").JCS()))
		writers.Go(func() { must(s.Registry().Publish(s.t.Context(), m)) })
	}
	writers.Wait()
}

func TestCatchingUpGoesByPagesAndResumes(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	fill(a, 1100)
	join(a, b, "urn:many")
	b.catchUp(a)
	if got, requests := len(b.entries(entry.ManifestPublished)), len(a.seen("/v1/log/")); got != 1102 || requests > 12 {
		t.Errorf("%d manifests after %d requests", got, requests)
	}

	b.halt()
	pages := len(a.seen(routes.PathEvents))
	doc := testdoc.Manifest("urn:many:more", k0)
	a.Publish(doc)
	b.resume()
	b.awaitManifest(doc)
	for _, c := range a.seen(routes.PathEvents)[pages:] {
		if strings.Contains(string(c.reply), "urn:many:7") {
			t.Error("the log was read again from its start")
		}
	}
}

func TestTheAllowListAndItsWidening(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t, func(o *testnode.Options) { o.ID = "https://bank.example" })
	join(a, b, "https://b.example")
	first := testdoc.Version("https://b.example", k0, 0, "https://b.example/agent")
	greedy := testdoc.Version("https://b.example", k0, 1, "https://c.example/agent")
	outside, last := testdoc.Manifest("https://b.example.net", k0), testdoc.Manifest("https://b.example/last", k0)
	b.Publish(first, greedy, outside, last)
	a.awaitManifest(last)
	a.catchUp(b)
	for entity, want := range map[string]string{
		"https://b.example": greedy.Hash(), "https://c.example/agent": "not_found",
		"https://b.example.net": "not_found", "https://bank.example": "not_found",
	} {
		if got := a.serves(entity); got != want {
			t.Errorf("%s: got %s, want %s", entity, got, want)
		}
	}
	for _, c := range a.conflicts() {
		if shown, err := verify(c); c.Kind != "refusal" || c.Code != "not_allowed" || c.Resolved || !strings.Contains(shown, c.Subject) {
			t.Errorf("%+v shows %q, %v", c, shown, err)
		}
	}
	if a.peer(b).Refused != 2 || len(a.conflicts()) != 2 {
		t.Errorf("%d refused, and %d conflicts", a.peer(b).Refused, len(a.conflicts()))
	}

	a.add(b, "https://b.example", "https://b.example.net", "https://c.example")
	a.awaitCode("https://c.example/agent", greedy.Hash())
	a.awaitManifest(outside)
	a.catchUp(b)
	for _, c := range a.conflicts() {
		if c.Resolved == (c.Subject == "https://bank.example") {
			t.Errorf("after widening: %+v", c)
		}
	}
	if a.peer(b).Refused != 1 || len(a.conflicts()) != 2 || len(a.entries(entry.PeerAdmitted)) != 2 {
		t.Errorf("%d refused, %d conflicts, %d admissions", a.peer(b).Refused, len(a.conflicts()), len(a.entries(entry.PeerAdmitted)))
	}
}

func TestANarrowedListAppliesFromThenOn(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	before := testdoc.Version("urn:b", k0, 0)
	join(a, b, "urn:b")
	b.Publish(before)
	a.awaitManifest(before)
	if p := a.add(b); len(p.Allow) != 1 {
		t.Errorf("with no list given: %+v", p)
	}
	a.add(b, []string{}...)
	b.Publish(testdoc.Version("urn:b", k0, 1))
	if c := a.awaitConflict(refusal.NotAllowed); c.Subject != "urn:b" || a.serves("urn:b") != before.Hash() ||
		len(a.entries(entry.PeerAdmitted)) != 2 {
		t.Errorf("got %+v, and urn:b resolves to %s", c, a.serves("urn:b"))
	}
}

// The evidence of this page is more than the follower buffers at once.
func TestLargeRefusalsAreAllKept(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	const count = 6
	for i := range count {
		b.Publish(testdoc.Draft(fmt.Sprint("urn:", i), k0).With("padding", strings.Repeat(`"`, 450_000)).Signed(k0))
	}
	join(a, b)
	a.catchUp(b)
	kept := 0
	for from, more := uint64(0), true; more; more = from != 0 {
		page, next, err := a.admin().Conflicts(t.Context(), from)
		for _, c := range must(page, err) {
			if _, err := verify(c); err != nil || c.Subject != fmt.Sprint("urn:", kept) {
				t.Errorf("conflict %d is about %s: %v", kept, c.Subject, err)
			}
			kept++
		}
		from = next
	}
	if kept != count || a.peer(b).Refused != count {
		t.Errorf("%d kept of %d refused", kept, a.peer(b).Refused)
	}
}

func TestAPeerDisplacesNobody(t *testing.T) {
	t.Parallel()
	ours := testdoc.Version("urn:a", k0, 0, "urn:x")
	rotated := testdoc.Manifest("urn:a", k1, testdoc.Link(k0, k1, 0))
	for name, tc := range map[string]struct {
		ours, theirs []testdoc.Doc
		code         refusal.Code
		shown        string
	}{
		"another holder": {[]testdoc.Doc{ours}, []testdoc.Doc{testdoc.Version("urn:x", k1, 0)}, refusal.EntityConflict, "logged the document"},
		"another key":    {[]testdoc.Doc{ours}, []testdoc.Doc{testdoc.Version("urn:a", k1, 1)}, refusal.RotationRequired, "logged the document"},
		"an old version": {[]testdoc.Doc{testdoc.Version("urn:a", k0, 1)}, []testdoc.Doc{ours}, refusal.StaleManifest, "logged the document"},
		"a retired key": {[]testdoc.Doc{ours, rotated}, []testdoc.Doc{testdoc.Version("urn:a", k0, 5)},
			refusal.RotationRequired, "logged the document"},
		"two successors": {[]testdoc.Doc{ours, rotated}, []testdoc.Doc{ours, testdoc.Manifest("urn:a", k2, testdoc.StigmemLink(k0, k2, 0))},
			"equivocation", "handed over both"},
		"two of one date": {[]testdoc.Doc{ours}, []testdoc.Doc{testdoc.Version("urn:a", k0, 0, "urn:y")},
			"equivocation", "two different manifests"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b, last := start(t), start(t), testdoc.Manifest("urn:last", k0)
			a.Publish(tc.ours...)
			b.Publish(append(tc.theirs, last)...)
			join(a, b, "*")
			a.awaitManifest(last)
			if shown, err := verify(a.awaitConflict(tc.code)); !strings.Contains(shown, tc.shown) || len(a.conflicts()) != 1 {
				t.Errorf("the evidence shows %q, %v; %d conflicts", shown, err, len(a.conflicts()))
			}
			if got := a.serves("urn:a"); got != tc.ours[len(tc.ours)-1].Hash() {
				t.Errorf("urn:a resolves to %s", got)
			}
		})
	}
}

func TestNoPeerReplacesTheNodesOwnManifest(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b, "*")
	b.catchUp(a)
	own := must(a.Identity(t.Context()))
	stolen := must(own.Manifest.Rotate(own.Key, k1.Private, manifest.Terms{Now: testdoc.Now}))
	must(b.Registry().Publish(t.Context(), stolen))
	a.awaitConflict(refusal.NotAllowed)
	if must(a.Manifest(t.Context())).Hash() != own.Manifest.Hash() {
		t.Error("the node lost its identity")
	}
}

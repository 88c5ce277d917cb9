package peers_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

var recovery, thief = testdoc.NewKey("recovery"), testdoc.NewKey("thief")

func (s *site) awaitCode(entity, code string) {
	s.t.Helper()
	testwait.Eventually(s.t, entity+" is "+code, func() bool { return s.serves(entity) == code })
}

func (s *site) lookUp(entity, query string) (proof.Lookup, error) {
	r := s.Get(routes.PathLookup + entity + query)
	if r.Status != http.StatusOK {
		return proof.Lookup{}, refusal.Code(r.Code())
	}
	return must(proof.NewVerifier(s.Info().VKey)).Lookup(r.Body, entity)
}

func TestNodesAgreeWhetherOrNotTheySawTheThief(t *testing.T) {
	t.Parallel()
	r := newRing(t, 4)
	n := r.nodes
	original := listing(testdoc.Recoverable("urn:a", recovery, k0), k0, "urn:kept")
	n[0].Publish(original)
	for _, s := range n {
		s.awaitManifest(original)
	}

	// Nodes 0 and 1 get the thief's manifest, and 2 and 3 the recovery.
	r.setCut(true, 1, 3)
	stolen := listing(testdoc.Recoverable("urn:a", recovery, thief, testdoc.Link(k0, thief, 100_000)), thief, "urn:evil")
	n[0].Publish(stolen)
	n[1].awaitManifest(stolen)
	n[1].Revoke(testdoc.Revocation("urn:a", thief, thief))
	n[0].awaitCode("urn:evil", "revoked")
	recovered := listing(testdoc.Recoverable("urn:a", recovery, k1, testdoc.RecoveryLink(recovery)(k0, k1, 1)), k1, "urn:kept")
	n[2].Publish(recovered)
	n[2].Revoke(testdoc.Revocation("urn:a", k0, k1))
	n[3].awaitManifest(recovered)
	r.setCut(false, 1, 3)

	for _, s := range n {
		s.awaitManifest(recovered)
		testwait.Eventually(t, "the stolen key is revoked, and the roots agree", func() bool {
			stolenKey, _ := must(s.Store().Keys(t.Context(), "urn:a")).Find(k0.ID)
			return stolenKey.Revoked && must(s.lookUp("urn:a", "")).Root.Entry.Root == must(n[0].lookUp("urn:a", "")).Root.Entry.Root
		})
		if s.serves("urn:evil") != "not_found" || s.serves("urn:kept") != recovered.Hash() || s.Put(stolen.JCS()).Status != http.StatusConflict {
			t.Errorf("the thief has %s, and the owner %s", s.serves("urn:evil"), s.serves("urn:kept"))
		}
	}
	if shown, err := verify(n[2].awaitConflict(refusal.NotFound)); !strings.Contains(shown, "a revocation of urn:a") {
		t.Errorf("the evidence shows %q, %v", shown, err)
	}
	for _, s := range n {
		s.audit()
	}
}

func TestARevocationWaitsForItsKey(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	b.Publish(testdoc.Version("urn:b", k1, 0, "urn:x"))
	a.Publish(testdoc.Manifest("urn:x", k0))
	a.Revoke(testdoc.Revocation("urn:x", k0, k0))
	join(a, b, "urn:")
	b.awaitConflict(refusal.NotFound)
	b.Publish(testdoc.Version("urn:b", k1, 1))
	b.awaitCode("urn:x", "revoked")
}

// A follower of format 2 passed over revocations, as a type that it did not know.
func TestAnUpgradedFollowerReadsAgain(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	doc := testdoc.Manifest("urn:a", k0)
	a.Publish(doc)
	join(a, b, "urn:")
	b.awaitManifest(doc)
	a.cut.Store(true)
	a.Revoke(testdoc.Revocation("urn:a", k0, k0))
	a.Size()
	b.Peers.Close()
	page := must(a.admin().Events(t.Context(), client.Cursor{}, 0))
	cursor := must(b.Store().Cursor(t.Context(), a.Info().VKey))
	cursor.Next, cursor.Edge, cursor.Checkpoint, cursor.Reader = page.Cursor.Next, page.Cursor.Edge, string(page.Checkpoint.Note), 0
	must(0, b.Store().PutCursor(t.Context(), cursor))
	a.cut.Store(false)
	b.restart()
	b.awaitCode("urn:a", "revoked")
}

func TestAReaderCanDemandFreshCosignatures(t *testing.T) {
	t.Parallel()
	a, b, ctx := start(t, impatient), start(t), t.Context()
	join(a, b)
	a.Publish(testdoc.Manifest("urn:a", k0))
	testwait.Eventually(t, "the log is cosigned and idle", func() bool {
		return len(a.entries(entry.ManifestPublished)) == 3 && a.peer(b).Cosigned == a.Size()
	})
	// A witness dates its cosignatures by the real clock.
	reader := func(ahead time.Duration) *client.Client {
		now := func() time.Time { return time.Now().Add(ahead) }
		return must(client.New(client.Config{URL: a.url, Witnesses: []string{b.Info().WitnessVKey}, MaxAge: time.Hour, Now: now}))
	}
	first := must(reader(0).Lookup(ctx, "urn:none"))
	if c := first.Currency; !errors.Is(first.Err, client.ErrNotFound) || c.Size != a.Size() || len(c.Cosignatures) != 1 {
		t.Fatalf("got %+v", first)
	}
	if _, err := reader(2*time.Hour).Lookup(ctx, "urn:none"); !errors.Is(err, client.ErrCosignatureStale) {
		t.Errorf("two hours on: %v", err)
	}
	testwait.Eventually(t, "the idle log is cosigned again", func() bool {
		time.Sleep(100 * time.Millisecond)
		return must(reader(0).Lookup(ctx, "urn:none")).Currency.Cosignatures[0].Time.After(first.Currency.Cosignatures[0].Time)
	})

	// With the witness silent, what it has seen is given only while that is current.
	b.tell(routes.PathWitness, stalling)
	a.Publish(testdoc.Manifest("urn:b", k0))
	if l, err := a.lookUp("urn:a", "?witnessed=1"); err != nil || l.Manifest == nil || l.Root.Checkpoint.Size != first.Currency.Size {
		t.Errorf("an entity that has not changed: %+v, %v", l, err)
	}
	if _, err := a.lookUp("urn:b", "?witnessed=1"); !errors.Is(err, client.ErrNotWitnessedYet) {
		t.Errorf("one that has: %v", err)
	}
	if _, err := reader(0).Lookup(ctx, "urn:a"); !errors.Is(err, client.ErrNotWitnessedYet) {
		t.Errorf("a root that no witness has seen: %v", err)
	}
}

package peers_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
)

// listing returns a manifest with other entities, signed again.
func listing(doc testdoc.Doc, key testdoc.Key, entities ...string) testdoc.Doc {
	return doc.With("entities", entities).Signed(key)
}

// awaitWithheld waits until the manifest of urn:a lacks just these entities.
func (s *site) awaitWithheld(want ...string) {
	s.t.Helper()
	testwait.Eventually(s.t, "the right entities are withheld", func() bool {
		record, err := s.admin().Resolve(s.t.Context(), "urn:a")
		if err != nil {
			return false
		}
		_, withheld := record.Entities()
		return slices.Equal(withheld, want)
	})
}

func (s *site) awaitRevoked(authority string, key testdoc.Key) {
	s.t.Helper()
	testwait.Eventually(s.t, "key "+key.ID+" is revoked", func() bool {
		record, _ := must(s.Store().Keys(s.t.Context(), authority)).Find(key.ID)
		return record.Revoked
	})
}

func TestAnEntityOutsideTheAllowListStopsNoKeyChange(t *testing.T) {
	t.Parallel()
	home, peer := start(t), start(t)
	join(home, peer, "urn:a")
	rotated := listing(testdoc.Draft("urn:a", k1, testdoc.Link(k0, k1, 0)), k1, "urn:a:in", "urn:out")
	home.Publish(testdoc.Manifest("urn:a", k0), testdoc.Version("urn:a", k0, 1, "urn:a:in", "urn:out"), rotated)
	home.Revoke(testdoc.Revocation("urn:a", k0, k1))

	peer.awaitManifest(rotated)
	peer.awaitRevoked("urn:a", k0)
	peer.awaitWithheld("urn:out")
	if in, out := peer.serves("urn:a:in"), peer.serves("urn:out"); in != rotated.Hash() || out != "not_found" {
		t.Errorf("the allowed entity is %s, and the other %s", in, out)
	}
	testwait.Eventually(t, "the peer's record counts the entity", func() bool {
		return must(peer.admin().Peers(t.Context()))[0].Withheld == 1
	})

	peer.add(home, "urn:a", "urn:out")
	peer.awaitCode("urn:out", rotated.Hash())
	steps := must(peer.admin().History(t.Context(), "urn:a"))
	if last := steps[len(steps)-1]; !slices.Equal(last.Granted, []string{"urn:out"}) {
		t.Errorf("the history ends in %+v", last)
	}
	if steps := must(peer.admin().History(t.Context(), "urn:out")); len(steps) != 1 {
		t.Errorf("the entity's history has %d steps from before it was granted", len(steps)-1)
	}
	peer.audit()
}

func TestAShellAuthorityStopsNoRecovery(t *testing.T) {
	t.Parallel()
	home, peer := start(t), start(t)
	join(home, peer, "urn:")
	original := listing(testdoc.Recoverable("urn:a", recovery, k0), k0, "urn:x", "urn:y")
	home.Publish(original)
	peer.awaitManifest(original)
	shell := testdoc.Version("urn:shell", thief, 0, "urn:x")
	peer.Publish(listing(testdoc.Recoverable("urn:a", recovery, thief, testdoc.Link(k0, thief, 0)), thief, "urn:y"), shell)
	home.awaitManifest(shell)

	recovered := listing(testdoc.Recoverable("urn:a", recovery, k1, testdoc.RecoveryLink(recovery)(k0, k1, 1)), k1, "urn:x", "urn:y")
	home.Publish(recovered)
	for _, s := range []*site{home, peer} {
		s.awaitCode("urn:y", recovered.Hash())
		s.awaitWithheld("urn:x")
	}
	// A renewal may keep a withheld entity, and may not add one.
	renewed := recovered.With("issued_at", testdoc.At(0)).Signed(k1)
	if r := home.Put(listing(renewed, k1, "urn:x", "urn:y", "urn:shell").JCS()); r.Status != http.StatusConflict ||
		r.Code() != "entity_conflict" {
		t.Errorf("a new claim: %d %s", r.Status, r.Body)
	}
	home.Publish(renewed)

	peer.Publish(testdoc.Version("urn:shell", thief, 1))
	for _, s := range []*site{home, peer} {
		s.awaitCode("urn:x", renewed.Hash())
		s.audit()
	}
}

func TestEachPeerGrantsWhatItIsAllowed(t *testing.T) {
	t.Parallel()
	narrow, wide, s := start(t), start(t), start(t)
	doc := testdoc.Version("urn:a", k0, 0, "urn:x")
	narrow.Publish(doc)
	wide.Publish(doc)
	join(s, narrow, "urn:a")
	s.awaitWithheld("urn:x")
	join(s, wide, "urn:")
	s.awaitCode("urn:x", doc.Hash())
	s.audit()
}

func TestAnyPeerMayBringARevocationOrARecovery(t *testing.T) {
	t.Parallel()
	s, stranger := start(t), start(t)
	original := testdoc.Recoverable("urn:a", recovery, k0)
	s.Publish(original)
	stranger.Publish(original)
	join(s, stranger)

	stranger.Publish(testdoc.Version("urn:a", k0, 1).With("recovery_key", recovery.Text()).Signed(k0))
	s.awaitConflict(refusal.NotAllowed)
	stranger.Revoke(testdoc.Revocation("urn:a", k0, k0))
	s.awaitCode("urn:a", "revoked")
	recovered := listing(testdoc.Recoverable("urn:a", recovery, k1, testdoc.RecoveryLink(recovery)(k0, k1, 0)), k1, "urn:new")
	stranger.Publish(recovered)
	s.awaitManifest(recovered)
	s.awaitWithheld("urn:new")
	s.audit()
}

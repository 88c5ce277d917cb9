package peers_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/tlog/entry"
)

// awaitDisputes waits until so many disputes about an entity are open.
func (s *site) awaitDisputes(entity string, count int) (open []client.Conflict) {
	s.t.Helper()
	testwait.Eventually(s.t, "the right number of disputes is open", func() bool {
		open = must(s.admin().Disputes(s.t.Context(), entity))
		return len(open) == count
	})
	return open
}

// retireA retires urn:a.
func (s *site) retireA() {
	s.t.Helper()
	must(s.admin().Retire(s.t.Context(), must(s.admin().LastManifest(s.t.Context(), "urn:a")).Manifest, "stolen, says "+s.id()))
}

// rivals has an owner rotate at one node and a thief at the other, and then joins the two.
func rivals(t *testing.T) (home, robbed *site, owned, stolen testdoc.Doc) {
	home, robbed = start(t), start(t)
	original := listing(testdoc.Recoverable("urn:a", recovery, k0), k0, "urn:x")
	owned = listing(testdoc.Recoverable("urn:a", recovery, k1, testdoc.Link(k0, k1, 1)), k1, "urn:x")
	stolen = listing(testdoc.Recoverable("urn:a", recovery, thief, testdoc.Link(k0, thief, 0)), thief, "urn:x")
	home.Publish(original, owned)
	robbed.Publish(original, stolen)
	join(home, robbed, "urn:")
	return home, robbed, owned, stolen
}

func TestRivalRotationsAreDisputedAtBothNodesUntilARecovery(t *testing.T) {
	t.Parallel()
	home, robbed, owned, stolen := rivals(t)
	for s, own := range map[*site]testdoc.Doc{home: owned, robbed: stolen} {
		dispute := s.awaitDisputes("urn:x", 1)[0]
		if shown, err := verify(dispute); dispute.Subject != "urn:a" || !strings.Contains(shown, "urn:a") || s.serves("urn:x") != own.Hash() {
			t.Errorf("the dispute %+v shows %q, %v", dispute, shown, err)
		}
		s.awaitDisputes("urn:other", 0)
		s.restart()
		s.awaitDisputes("urn:a", 1)
		testwait.Eventually(t, "the status counts the dispute", func() bool { return must(s.admin().Status(t.Context())).Disputes == 1 })
	}
	recovered := testdoc.Recoverable("urn:a", recovery, k2, testdoc.Link(k0, k1, 1), testdoc.RecoveryLink(recovery)(k1, k2, 2))
	home.Publish(recovered)
	for _, s := range []*site{home, robbed} {
		s.awaitManifest(recovered)
		s.awaitDisputes("urn:a", 0)
		s.audit()
	}
}

func TestADismissedDisputeOpensAgainOnlyForAnotherKey(t *testing.T) {
	t.Parallel()
	home, robbed, _, stolen := rivals(t)
	dispute := home.awaitDisputes("urn:a", 1)[0]
	anonymous := must(client.New(client.Config{URL: home.URL, Token: "none"}))
	if _, err := anonymous.DismissDispute(t.Context(), dispute.ID); client.Code(err) != "unauthenticated" {
		t.Errorf("with no token: %v", err)
	}
	if c := must(home.admin().DismissDispute(t.Context(), dispute.ID)); c.Open || !c.Dismissed {
		t.Errorf("got %+v", c)
	}
	robbed.Publish(stolen.With("issued_at", testdoc.At(0)).Signed(thief))
	home.catchUp(robbed)
	if open := must(home.admin().Disputes(t.Context(), "urn:a")); len(open) != 0 {
		t.Errorf("a renewal has opened %+v", open)
	}
	next := testdoc.Draft("urn:a", k2, testdoc.Link(k0, thief, 0), testdoc.Link(thief, k2, 1)).With("recovery_key", recovery.Text())
	robbed.Publish(next.With("issued_at", testdoc.At(0)).Signed(k2))
	home.awaitDisputes("urn:a", 1)
}

func TestAnOwnersRevocationTakesEffectWhereTheThiefCameFirst(t *testing.T) {
	t.Parallel()
	for name, send := range map[string]func(home, robbed *site) *site{
		"relayed": func(home, _ *site) *site { return home },
		"direct":  func(_, robbed *site) *site { return robbed },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home, robbed, _, _ := rivals(t)
			robbed.awaitDisputes("urn:a", 1)
			if r := send(home, robbed).Revoke(testdoc.Revocation("urn:a", k0, k1)); r.Status != http.StatusOK {
				t.Fatalf("%d %s", r.Status, r.Body)
			}
			// The node that logs the owner's manifest as evidence must not stop those that follow it.
			third := start(t)
			join(third, robbed, "urn:")
			for _, s := range []*site{home, robbed, third} {
				s.awaitRevoked("urn:a", k0)
				s.audit()
				must(s.admin().History(t.Context(), "urn:a"))
			}
			if logged := robbed.entries(entry.RivalRecorded); len(logged) != 1 {
				t.Errorf("the evidence is %+v", logged)
			}
		})
	}
}

func TestARivalThatIsSentToTheNodeItselfIsADispute(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.Publish(testdoc.Manifest("urn:a", k0), testdoc.Manifest("urn:a", thief, testdoc.Link(k0, thief, 0)))
	s.Put(testdoc.Manifest("urn:a", k2).JCS())
	if open := must(s.admin().Disputes(t.Context(), "urn:a")); len(open) != 0 {
		t.Errorf("a stranger has opened %+v", open)
	}
	s.Put(testdoc.Manifest("urn:a", k1, testdoc.Link(k0, k1, 1)).JCS())
	if open := must(s.admin().Disputes(t.Context(), "urn:a")); len(open) != 1 || open[0].PeerID != "" {
		t.Errorf("the owner has opened %+v", open)
	}
}

func TestARecoveryReachesANodeThatOnlyKnowsTheThief(t *testing.T) {
	t.Parallel()
	home, robbed := start(t), start(t)
	robbed.Publish(testdoc.Recoverable("urn:a", recovery, thief))
	recovered := testdoc.Recoverable("urn:a", recovery, k1,
		testdoc.RecoveryLink(recovery)(k0, k1, 365*24*60).With("entity_uri", "urn:a").Signed(recovery))
	home.Publish(testdoc.Recoverable("urn:a", recovery, k0), recovered)
	join(home, robbed, "urn:")
	for _, s := range []*site{home, robbed} {
		s.awaitManifest(recovered)
		s.awaitDisputes("urn:a", 0)
		s.audit()
	}
}

// robbedPair returns a node whose authority a thief has taken, and a follower that has it from there.
func robbedPair(t *testing.T) (home, follower *site, stolen testdoc.Doc) {
	home, follower = start(t), start(t)
	stolen = listing(testdoc.Draft("urn:a", thief, testdoc.Link(k0, thief, 0)), thief, "urn:x")
	home.Publish(testdoc.Manifest("urn:a", k0), stolen)
	join(home, follower, "urn:")
	follower.awaitManifest(stolen)
	return home, follower, stolen
}

var restarted, restartedAndRotated = testdoc.Manifest("urn:a", k1), testdoc.Manifest("urn:a", k2, testdoc.Link(k1, k2, 1))

func TestAPeersRetirementSuspendsUntilTheOperatorRetiresToo(t *testing.T) {
	t.Parallel()
	home, follower, _ := robbedPair(t)
	home.retireA()
	home.Publish(restarted, restartedAndRotated)
	late := start(t)
	join(late, home, "urn:")

	for _, s := range []*site{follower, late} {
		s.catchUp(home)
		s.awaitCode("urn:x", "not_found")
		open := must(s.admin().Disputes(t.Context(), "urn:a"))
		if !slices.ContainsFunc(open, func(c client.Conflict) bool { return c.Code == "retired_by_peer" }) || s.serves("urn:a") != "not_found" {
			t.Errorf("it serves %s, with the disputes %+v", s.serves("urn:a"), open)
		}
		if r := s.Put(testdoc.Version("urn:squatter", k0, 0, "urn:x").JCS()); r.Code() != "entity_conflict" {
			t.Errorf("a name of the suspended authority: %d %s", r.Status, r.Body)
		}
		s.retireA()
		s.awaitManifest(restartedAndRotated)
		s.awaitDisputes("urn:a", 0)
		s.audit()
	}
}

func TestAFollowedRetirementFreesTheNamesAtOnce(t *testing.T) {
	t.Parallel()
	home, _, _ := robbedPair(t)
	home.retireA()
	home.Publish(restarted, restartedAndRotated)
	late, follow := start(t), true
	request := client.PeerRequest{URL: home.url, Fingerprint: home.fingerprint(), Allow: []string{"urn:"}, FollowRetirements: &follow}
	must(late.admin().AddPeer(t.Context(), request))
	home.add(late)
	late.awaitManifest(restartedAndRotated)
	late.awaitDisputes("urn:a", 0)
	late.audit()
}

func TestDismissingARetirementServesTheAuthorityAgain(t *testing.T) {
	t.Parallel()
	home, follower, served := robbedPair(t)
	home.retireA()
	dispute := follower.awaitDisputes("urn:a", 1)[0]
	follower.awaitCode("urn:a", "not_found")
	must(follower.admin().DismissDispute(t.Context(), dispute.ID))
	follower.awaitCode("urn:x", served.Hash())

	follower.add(home, "urn:", "https://more.example") // and so reads the peer's log again
	home.Publish(testdoc.Manifest("urn:b", k0))
	follower.awaitManifest(testdoc.Manifest("urn:b", k0))
	if got := follower.serves("urn:x"); got != served.Hash() || len(must(follower.admin().Disputes(t.Context(), "urn:a"))) != 0 {
		t.Errorf("the retirement has counted again, and the entity is %s", got)
	}
	follower.audit()
}

func TestAPeerCannotRetireWhatItDidNotBring(t *testing.T) {
	t.Parallel()
	home, follower, _ := robbedPair(t)
	follower.retireA()
	home.awaitDisputes("urn:a", 1)
	if got := home.serves("urn:a"); got == "not_found" {
		t.Errorf("the authority is %s", got)
	}
}

func TestARetirementCountsEvenIfItsManifestWasRefused(t *testing.T) {
	t.Parallel()
	home, follower, _ := robbedPair(t)
	follower.add(home, "urn:else")
	home.Advance(time.Second)
	home.Publish(testdoc.Manifest("urn:a", k1, testdoc.Link(thief, k1, 1)))
	home.retireA()
	follower.awaitCode("urn:a", "not_found")
	follower.catchUp(home)
	follower.awaitDisputes("urn:a", 1)
	follower.audit()
}

func TestASecondRetirementIsDisputedAgain(t *testing.T) {
	t.Parallel()
	home, middle, served := robbedPair(t)
	last := start(t)
	join(middle, last, "urn:")
	last.awaitManifest(served)
	home.retireA()
	must(last.admin().DismissDispute(t.Context(), last.awaitDisputes("urn:a", 1)[0].ID))
	middle.retireA()
	last.awaitCode("urn:a", "not_found")
	last.awaitDisputes("urn:a", 1)
}

func TestARotationFromAKeyThatIsRevokedElsewhereIsDisputedAtBothNodes(t *testing.T) {
	t.Parallel()
	home, robbed := start(t), start(t)
	home.Publish(testdoc.Recoverable("urn:a", recovery, k0))
	home.Revoke(testdoc.Revocation("urn:a", k0, k0))
	robbed.Publish(testdoc.Recoverable("urn:a", recovery, k0), testdoc.Recoverable("urn:a", recovery, thief, testdoc.Link(k0, thief, 0)))
	join(home, robbed, "urn:")
	home.awaitDisputes("urn:a", 1)
	if shown, err := verify(robbed.awaitDisputes("urn:a", 1)[0]); !strings.Contains(shown, "a revocation of urn:a") {
		t.Errorf("the evidence shows %q, %v", shown, err)
	}
	home.Publish(testdoc.Recoverable("urn:a", recovery, k1, testdoc.RecoveryLink(recovery)(k0, k1, 1)))
	home.awaitDisputes("urn:a", 0)
	robbed.awaitDisputes("urn:a", 0)
}

func TestAnOldManifestIsDisputedEvenIfThePeersRotationCameFirst(t *testing.T) {
	t.Parallel()
	home, s := start(t), start(t)
	home.Publish(testdoc.Manifest("urn:a", k0), testdoc.Manifest("urn:a", k1, testdoc.Link(k0, k1, 0)))
	join(home, s)
	s.catchUp(home)
	s.Publish(testdoc.Manifest("urn:a", k0))
	s.awaitDisputes("urn:a", 1)
}

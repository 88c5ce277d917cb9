package peers_test

import (
	"testing"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
)

// exactRevocation names the key's bytes as well as its id.
func exactRevocation(authority string, key, signer testdoc.Key) testdoc.Doc {
	return testdoc.Revocation(authority, key, signer).With("revoked_key", key.Text()).Signed(signer)
}

func TestARevocationThatHitADecoyCountsAgain(t *testing.T) {
	t.Parallel()
	for name, decoy := range map[string]testdoc.Doc{
		"a link from that id": testdoc.Recoverable("urn:a", recovery, thief, testdoc.Link(k2.Named(k0.ID), thief, 0)),
		"a key with that id":  testdoc.Recoverable("urn:a", recovery, thief.Named(k0.ID)),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home, squatted := start(t), start(t)
			squatted.Publish(decoy)
			home.Publish(testdoc.Recoverable("urn:a", recovery, k0))
			home.Revoke(testdoc.Revocation("urn:a", k0, recovery))
			join(home, squatted, "urn:")
			squatted.catchUp(home)
			squatted.retireA()
			testwait.Eventually(t, "the owner's key has arrived", func() bool {
				return must(squatted.Registry().State(t.Context()).Authority("urn:a")).HasKey(k0.Public())
			})
			squatted.awaitCode("urn:a", "revoked")
			squatted.audit()
			must(squatted.admin().History(t.Context(), "urn:a"))
		})
	}
}

func TestARevocationCannotBeSpentBeforeItsKeyArrives(t *testing.T) {
	t.Parallel()
	home, late := start(t), start(t)
	home.Publish(testdoc.Recoverable("urn:a", recovery, k0), testdoc.Recoverable("urn:a", recovery, k1, testdoc.Link(k0, k1, 1)))
	revocation := exactRevocation("urn:a", k1, recovery)
	home.Revoke(revocation)
	late.Publish(testdoc.Recoverable("urn:a", recovery, k0, testdoc.Link(thief.Named(k1.ID), k0, 0)))
	late.Revoke(revocation)
	join(home, late, "urn:")
	late.awaitCode("urn:a", "revoked")
	late.audit()
}

func TestARevocationByLabelDoesNotShutOutOneByBytes(t *testing.T) {
	t.Parallel()
	home, robbed, key := start(t), start(t), k0.Named("key-1")
	home.Publish(testdoc.Manifest("urn:a", key))
	robbed.Publish(testdoc.Manifest("urn:a", k0.Named("other")))
	join(home, robbed, "urn:")
	home.Revoke(testdoc.Revocation("urn:a", key, key))
	home.Revoke(exactRevocation("urn:a", key, key))
	robbed.awaitCode("urn:a", "revoked")
	home.audit()
}

func TestRefusedManifestsDoNotCrowdOutARevocation(t *testing.T) {
	t.Parallel()
	home, s := start(t), start(t)
	fill(home, 1000)
	home.Publish(testdoc.Manifest("urn:a", k0))
	home.Revoke(testdoc.Revocation("urn:a", k0, k0))
	join(home, s)
	s.catchUp(home)
	s.Publish(testdoc.Manifest("urn:a", k0))
	s.awaitCode("urn:a", "revoked")
}

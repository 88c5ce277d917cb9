//go:build browser

package web_test

import (
	"crypto/sha256"
	"testing"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

var thief, rescue2, rescue3 = testdoc.NewKey("thief"), testdoc.NewKey("rescue 2"), testdoc.NewKey("rescue 3")

// withAgent returns a manifest of acme that lists agent and names the recovery key.
func withAgent(key testdoc.Key, links ...testdoc.Doc) testdoc.Doc {
	return recoverableBy(rescue, key, links...)
}

func recoverableBy(recovery, key testdoc.Key, links ...testdoc.Doc) testdoc.Doc {
	return testdoc.Recoverable(acme, recovery, key, links...).With("entities", []string{agent}).Signed(key)
}

// recoveryLink returns a recovery link, dated now, that names acme and the next recovery key.
func recoveryLink(signer, next, from, to testdoc.Key) testdoc.Doc {
	return testdoc.RecoveryLink(signer)(from, to, 0).
		With("rotated_at", testdoc.At(0)).With("entity_uri", acme).With("next_recovery_key", next.Text()).Signed(signer)
}

func renewed(m testdoc.Doc, key testdoc.Key) testdoc.Doc {
	return m.With("issued_at", testdoc.At(0)).Signed(key)
}

func withSuccessors(revoked, signer testdoc.Key) testdoc.Doc {
	return testdoc.Revocation(acme, revoked, signer).With("successors", true).Signed(signer)
}

func TestHistoriesOfARealNode(t *testing.T) {
	rotated := []testdoc.Doc{withAgent(k0), withAgent(k1, testdoc.Link(k0, k1, 1)), withAgent(k2, testdoc.Link(k1, k2, 2))}
	chained := []testdoc.Doc{recoveryLink(rescue, rescue2, k0, k1), recoveryLink(rescue2, rescue3, k1, k2)}
	for name, c := range map[string]struct {
		manifests  []testdoc.Doc
		revocation testdoc.Doc
		verdict    string
		steps      []string
		text       string
	}{
		"revoked by itself": {rotated, testdoc.Revocation(acme, k0, k0),
			"valid", []string{"first", "rotation", "rotation", "revocation"}, "The key itself revoked " + k0.ID},
		"revoked by a later key": {rotated, testdoc.Revocation(acme, k0, k1),
			"valid", []string{"first", "rotation", "rotation", "revocation"}, "A later key revoked " + k0.ID},
		"revoked with successors": {rotated, withSuccessors(k0, rescue),
			"revoked", []string{"first", "rotation", "rotation", "revocation"}, k0.ID + " and its successors"},
		"revoked by a former recovery key": {
			[]testdoc.Doc{withAgent(k0), recoverableBy(rescue2, k1, recoveryLink(rescue, rescue2, k0, k1))}, withSuccessors(k0, rescue),
			"valid", []string{"first", "recovery", "revocation"}, "A former recovery key revoked " + k0.ID},
		"recovered from an unknown key": {
			[]testdoc.Doc{withAgent(thief), withAgent(k1, recoveryLink(rescue, rescue, k0, k1))}, nil,
			"valid", []string{"first", "recovery"}, "replaced " + thief.ID + " with " + k1.ID},
		"recovered by chained recovery keys": {
			[]testdoc.Doc{withAgent(k0), recoverableBy(rescue3, k2, chained...)}, nil,
			"valid", []string{"first", "recovery"}, "replaced " + k0.ID + " with " + k2.ID},
		"an ancestor": {
			[]testdoc.Doc{withAgent(k1), renewed(withAgent(k1, testdoc.StigmemLink(thief, k1, 0)), k1)}, nil,
			"valid", []string{"first", "renewal"}, "used to verify a signature." + thief.ID + " " + thief.Text()},
	} {
		t.Run(name, func(t *testing.T) {
			n := testnode.Start(t)
			n.Publish(c.manifests...)
			if c.revocation != nil {
				revoke(t, n, c.revocation)
			}
			b := open(t, n.URL, "#/key")
			for _, uri := range []string{acme, agent} {
				b.visit(entity(uri))
				b.wantVerdict(c.verdict)
				b.wantSteps(c.steps...)
				b.wantText("main", c.text)
			}
			b.photograph(name)
		})
	}
}

func TestAKnownKeyIsNoAncestor(t *testing.T) {
	n, m := testnode.Start(t), withAgent(k1, testdoc.Link(k0, k1, 1))
	n.Publish(withAgent(k0), m, renewed(m, k1))
	b := open(t, n.URL, entity(acme))
	b.wantSteps("first", "rotation", "renewal")
	b.want(".ancestors", "")
}

func TestARivalRevokesTheKeyThatItSucceeds(t *testing.T) {
	n := testnode.Start(t)
	n.Publish(withAgent(k0), withAgent(thief, testdoc.Link(k0, thief, 1)))
	dispute(t, n, withAgent(k1, testdoc.Link(k0, k1, 2)))
	revoke(t, n, testdoc.Revocation(acme, k0, k1))

	b := open(t, n.URL, entity(agent))
	b.wantVerdict("valid", "disputed")
	b.wantSteps("first", "rotation", "rival", "revocation")
	b.wantText(".timeline", k1.ID+" succeeds "+k0.ID, "A key of a rival manifest revoked "+k0.ID)
	b.lookOver("rival")
	b.visit(b.all("[data-step=rival] .when a", "href")[0])
	b.wantVerdict("included")
	b.wantText("main", "Rival manifest recorded", k1.Text())
}

// relay offers a manifest to a node as a peer would. Like a peer, it cannot correct the ids.
func relay(t *testing.T, n *testnode.Node, m testdoc.Doc) {
	e := entry.Entry{Type: entry.ManifestPublished, Subject: acme, SHA256: sha256.Sum256(m.JCS())}
	offers := []registry.Offer{{Entry: e, Document: m.JCS()}}
	must(0, must(n.Registry().Replicate(t.Context(), "https://peer.example.org", rules.PeerPolicy{Allow: []string{acme}}, offers))[0])
}

func TestRelayedKeyIDsMayDifferOrRepeat(t *testing.T) {
	n := testnode.Start(t)
	n.Publish(withAgent(k0.Named("a")))
	relay(t, n, withAgent(k1.Named("a"), testdoc.Link(k0.Named("b"), k1.Named("a"), 1)))
	awaitEvents(t, n, 2)
	revoke(t, n, testdoc.Revocation(acme, k0.Named("a"), k1).With("revoked_key", k0.Text()).Signed(k1))
	b := open(t, n.URL, entity(agent))
	b.wantVerdict("valid")
	b.wantSteps("first", "rotation", "revocation")

	revoke(t, n, testdoc.Revocation(acme, k1, rescue))
	b.visit(entity(agent))
	b.wantVerdict("revoked")
}

func TestARotationFromAKeyThatItsSuccessorRevoked(t *testing.T) {
	n, rotation := testnode.Start(t), withAgent(k1, testdoc.Link(k0, k1, 1))
	n.Publish(withAgent(k0))
	revocation := testdoc.Revocation(acme, k0, k1)
	rivals := []*rules.Rival{must(rules.ParseRefused(rotation.JCS()))}
	must(n.Registry().LogRivals(t.Context(), must(manifest.ParseRevocation(revocation.JCS())), rivals))
	revoke(t, n, revocation)
	b := open(t, n.URL, entity(agent))
	b.wantVerdict("revoked")

	n.Publish(rotation)
	b.visit(entity(agent))
	b.wantVerdict("valid")
	b.wantSteps("first", "rival", "revocation", "rotation")
}

func TestEventsThatDependOnKeysFromBeforeTheGrant(t *testing.T) {
	n := testnode.Start(t)
	n.Publish(testdoc.Recoverable(acme, rescue, k0), testdoc.Recoverable(acme, rescue, k1, testdoc.Link(k0, k1, 1)))
	n.Publish(renewed(withAgent(k1), k1))
	revoke(t, n, testdoc.Revocation(acme, k0, k0))
	p := newProxy(t, n.URL)
	b := open(t, p.URL, entity(agent))
	b.wantVerdict("valid")
	b.wantSteps("first", "revocation")
	b.wantText(".timeline", "The key itself revoked "+k0.ID)

	ofAuthority := func(edit func(events []any) []any) {
		p.edit(wire.PathHistory, editJSON(func(reply map[string]any) {
			if events := reply["events"].([]any); len(events) == 4 {
				reply["events"] = edit(events)
			}
		}))
		b.visit(entity(agent))
	}
	ofAuthority(func(events []any) []any { return events[:2] })
	b.wantVerdict("not_verified", "history")
	b.wantText("[data-step=failed]", "own history does not lead")
	ofAuthority(func(events []any) []any { return events[2:] })
	b.wantVerdict("not_verified", "history")
	b.wantText("[data-step=failed]", "names no key of this history")
}

func TestAnAuthoritysLongHistoryIsNotRead(t *testing.T) {
	n := testnode.Start(t)
	for i := range 21 {
		n.Publish(testdoc.Version(acme, k0, i))
	}
	n.Publish(renewed(withAgent(k0), k0), withAgent(k1, recoveryLink(rescue, rescue, k0, k1)))
	// With one event to a page, these few are over the limit on pages.
	const shortPages = `{
		const pass = fetch;
		window.fetch = (url, options) => pass(url.includes("billing") ? url : url.replace("limit=50", "limit=1"), options);
	}`
	b := open(t, n.URL, entity(agent), shortPages)
	b.wantVerdict("valid", "history")
	b.wantSteps("first", "failed")
	b.wantText("[data-step=failed]", "Not read from here on", "too long to read here")
}

func TestLoggedEventsWithNoRight(t *testing.T) {
	owned := withAgent(k1, testdoc.Link(k0, k1, 1))
	type event struct {
		entryType string
		doc       testdoc.Doc
	}
	revocation := func(doc testdoc.Doc) event { return event{entry.KeyRevoked, doc} }
	publication := func(doc testdoc.Doc) event { return event{entry.ManifestPublished, doc} }
	rival := func(doc testdoc.Doc) event { return event{entry.RivalRecorded, rivalOf(doc)} }
	suspension := event{entry.AuthoritySuspended, retirementOf(owned.Hash())}
	oldRecovery := recoveryLink(rescue, rescue, k2, thief).With("rotated_at", testdoc.At(-400*testdoc.Day)).Signed(rescue)
	toThief := withAgent(thief, testdoc.Link(k1, thief, 2))

	for name, c := range map[string]struct {
		events []event
		why    string
	}{
		"a revocation by an earlier key": {[]event{revocation(testdoc.Revocation(acme, k1, k0))}, "signed neither"},
		"a revocation by a stranger":     {[]event{revocation(testdoc.Revocation(acme, k0, thief))}, "signed neither"},
		"successors by the current key":  {[]event{revocation(withSuccessors(k0, k1))}, "Only a recovery key"},
		"successors of the wrong type": {
			[]event{revocation(testdoc.Revocation(acme, k0, rescue).With("successors", 1).Signed(rescue))}, "neither true nor false"},
		"a rotation from a revoked key": {[]event{revocation(withSuccessors(k0, rescue)), publication(toThief)}, "A revoked key signed"},
		"a rival that nobody signed for": {
			[]event{rival(withAgent(thief, testdoc.Link(k2.Named(k1.ID), thief, 2)))}, "No key of this history signed a rotation"},
		"a rival that its key did not sign": {[]event{rival(toThief.Signed(k2))}, "was not made by public_key"},
		"an earlier key's rival revoking the current one": {
			[]event{rival(withAgent(thief, testdoc.Link(k0, thief, 2))), revocation(testdoc.Revocation(acme, k1, thief))}, "signed neither"},
		"a rotation past the rival that revoked": {[]event{
			rival(withAgent(k2, testdoc.Link(k1, k2, 2))), revocation(testdoc.Revocation(acme, k1, k2)), publication(toThief),
		}, "A revoked key signed"},
		"an old recovery from an unknown key": {[]event{publication(withAgent(thief, oldRecovery))}, "older than this history"},
		"a recovery that names no authority": {[]event{
			publication(withAgent(thief, recoveryLink(rescue, rescue, k2, thief).Without("entity_uri").Signed(rescue))),
		}, "does not name the authority"},
		"a recovery key that was not handed on": {[]event{
			publication(recoverableBy(thief, thief, recoveryLink(rescue, rescue2, k1, k2), recoveryLink(thief, thief, k2, thief))),
		}, "not by the key that the authority had named"},
		"another next recovery key": {
			[]event{publication(recoverableBy(thief, k2, recoveryLink(rescue, rescue, k1, k2)))}, "another next recovery key"},
		"a manifest while suspended":       {[]event{suspension, publication(toThief)}, "was suspended"},
		"a suspension of another manifest": {[]event{{entry.AuthoritySuspended, retirementOf(toThief.Hash())}}, "current manifest"},
		"a suspension that is ignored":     {[]event{suspension}, "does not lead to the answer"},
		"a resumption with no suspension":  {[]event{{entry.AuthorityResumed, suspension.doc}}, "was not suspended"},
	} {
		t.Run(name, func(t *testing.T) {
			liar := newLiar(t)
			liar.Index.Set(owned, acme, agent)
			for i, e := range append([]event{publication(withAgent(k0)), publication(owned)}, c.events...) {
				leaf := testnode.Leaf(e.entryType, acme, e.doc).With("rules", 2)
				if i < 2 || e.entryType == entry.AuthoritySuspended {
					leaf = leaf.With("via", "https://peer.example.org").With("accepted_at", testdoc.At(0))
				}
				liar.Log(leaf, e.doc)
			}
			b := open(t, serveLies(t, liar).URL, "#/key")
			for _, uri := range []string{acme, agent} {
				b.visit(entity(uri))
				b.wantVerdict("not_verified", "history")
				b.wantText("[data-step=failed]", c.why)
			}
		})
	}
}

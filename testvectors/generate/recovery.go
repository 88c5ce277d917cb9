package main

import (
	"slices"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
)

var recovery, thief = testdoc.NewKey("recovery"), testdoc.NewKey("thief")

// guarded is like under, but the manifest names the recovery key.
func guarded(key testdoc.Key, links ...doc) doc {
	return testdoc.Recoverable(acme, recovery, key, links...)
}

func revocation(revoked, signer testdoc.Key) doc { return testdoc.Revocation(acme, revoked, signer) }

func revoking(s step) step { s.Kind = "revocation"; return s }

func retiring(code, uri string) step {
	return step{Kind: "retirement", Canonical: string(doc{"entity_uri": uri}.JCS()), Code: code}
}

func endsIn(last doc) map[string]doc { return map[string]doc{acme: last} }

func recoveryVectors() []chainVector {
	return slices.Concat(recoveries(), obstacles(), revocations(), anyOrder())
}

const (
	required = "rotation_required"
	revoked  = "key_revoked"
	changed  = "recovery_key_changed"
)

var link, rescue = testdoc.LinkFunc(testdoc.Link), testdoc.RecoveryLink(recovery)

func recoveries() []chainVector {
	ab, stolen := link(a, b, 1), link(b, thief, 2)
	recovered := guarded(c, ab, rescue(b, c, 3))
	fromFirst := guarded(c, rescue(a, c, 3))
	second := guarded(d, ab, rescue(b, d, 4))
	newKey := testdoc.Recoverable(acme, stranger, c, rescue(a, c, 1))
	bound := func(authority, next string) doc {
		return rescue(a, c, 1).With("entity_uri", authority).With("next_recovery_key", next).Signed(recovery)
	}
	smallOrder := "AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA"
	inStigmem := testdoc.StigmemLink(a, c, 1).Without("previous_public_key").With("recovery_key", recovery.Text()).Signed(recovery)
	return []chainVector{
		sequence("a recovery after the thief", endsIn(recovered),
			accept(guarded(b, ab)), accept(guarded(thief, ab, stolen)), accept(recovered), repeat(recovered),
			refuse(revoked, guarded(thief, ab, stolen)),
			refuse(revoked, guarded(stranger, ab, stolen, link(thief, stranger, 9))),
			refuse(required, guarded(stranger, ab, link(b, stranger, 9)))),
		sequence("a recovery before the thief", endsIn(recovered),
			accept(guarded(b, ab)), accept(recovered), refuse(required, guarded(thief, ab, stolen))),
		sequence("a recovery from an older key drops the owner's own", endsIn(fromFirst),
			accept(guarded(b, ab)), accept(fromFirst), refuse(revoked, guarded(b, ab))),
		sequence("a recovery from a key that only other nodes have seen", endsIn(recovered),
			accept(guarded(a)), accept(guarded(thief, link(a, thief, 1))), accept(recovered)),
		sequence("rotation goes on after a recovery", endsIn(guarded(d, rescue(a, c, 3), link(c, d, 4))),
			accept(guarded(a)), accept(fromFirst), accept(guarded(d, rescue(a, c, 3), link(c, d, 4))), refuse(required, fromFirst)),
		sequence("the later of two recoveries wins", endsIn(second),
			accept(guarded(b, ab)), accept(recovered), accept(second), refuse(revoked, recovered)),
		sequence("the later of two recoveries wins if it comes first", endsIn(second),
			accept(guarded(b, ab)), accept(second), refuse("stale_manifest", recovered)),
		sequence("a recovery link in the other spelling", endsIn(guarded(c, inStigmem)), accept(guarded(a)), accept(guarded(c, inStigmem))),
		sequence("only the named key recovers", endsIn(guarded(b, ab)),
			accept(under(a)),
			refuse(required, fromFirst),
			accept(guarded(b, ab)),
			refuse(required, guarded(c, testdoc.RecoveryLink(thief)(b, c, 2))),
			refuse(required, testdoc.Recoverable(acme, thief, c, testdoc.RecoveryLink(thief)(b, c, 2))),
			refuse(required, guarded(thief, rescue(b, c, 2), testdoc.RecoveryLink(thief)(c, thief, 3))),
			refuse(required, guarded(c, rescue(stranger, c, 2))),
			refuse("key_reused", guarded(a, rescue(b, a, 2))),
			refuse("rotation_invalid", guarded(c, rescue(b, c, 2).Signed(b))),
			refuse("invalid_manifest", guarded(c, rescue(b, c, 2).With("recovery_key", smallOrder).Signed(b))),
			refuse("invalid_manifest", guarded(b, ab).With("recovery_key", smallOrder).Signed(b)),
			refuse("invalid_manifest", guarded(b, ab).With("recovery_key", nil).Signed(b))),
		sequence("a link that names its authority and the next recovery key", endsIn(guarded(c, bound(acme, recovery.Text()))),
			accept(guarded(a)),
			refuse("rotation_invalid", guarded(c, bound(agent, recovery.Text()))),
			refuse(changed, testdoc.Recoverable(acme, thief, c, bound(acme, recovery.Text()))),
			refuse(changed, guarded(c, bound(acme, ""))),
			accept(guarded(c, bound(acme, recovery.Text())))),
		sequence("the recovery key changes only in a recovery", endsIn(under(d, testdoc.RecoveryLink(stranger)(c, d, 2))),
			accept(guarded(a)),
			refuse(changed, later(1, a)),
			refuse(changed, under(b, ab)),
			refuse(changed, testdoc.Recoverable(acme, thief, b, ab)),
			accept(newKey),
			refuse(changed, testdoc.Recoverable(acme, thief, d, rescue(a, c, 1), link(c, d, 2))),
			refuse(required, guarded(d, rescue(c, d, 2))),
			accept(under(d, testdoc.RecoveryLink(stranger)(c, d, 2)))),
	}
}

// obstacles are what a thief can put in the way of a recovery that is yet to come.
func obstacles() []chainVector {
	ab := link(a, b, 1)
	recovered := guarded(c, ab, rescue(b, c, 3))
	reissued := func(m doc, key testdoc.Key) doc {
		return m.With("issued_at", testdoc.At(time.Minute)).With("entities", []string{agent}).Signed(key)
	}
	despite := func(name string, steps ...step) chainVector {
		return sequence("a recovery despite "+name, map[string]doc{acme: recovered, agent: nil},
			slices.Concat([]step{accept(guarded(b))}, steps, []step{accept(recovered)})...)
	}
	forged := testdoc.RecoveryLink(thief)
	return []chainVector{
		despite("a later manifest with other entities", accept(reissued(guarded(b), b))),
		despite("a link with a later date", accept(guarded(thief, link(b, thief, aMinuteAhead)))),
		despite("a false past", accept(reissued(guarded(b, link(stranger.Named(a.ID), b, aMinuteAhead)), b))),
		despite("the theft of the new key's id", accept(guarded(thief.Named(c.ID), link(b, thief.Named(c.ID), 2)))),
		despite("the new key in a false past", accept(reissued(guarded(b, link(stranger, c, 0), forged(c, b, aMinuteAhead)), b))),
		sequence("a recovery despite the owner's key under another id", endsIn(recovered),
			accept(guarded(a)), accept(guarded(b.Named("other"), link(a, b.Named("other"), 1))), accept(recovered)),
		sequence("a recovery despite its id in a false past", endsIn(recovered),
			accept(guarded(a)), accept(guarded(b, link(stranger.Named(c.ID), a, 0), ab)), accept(recovered)),
		sequence("a revocation does not follow an id to the next key", endsIn(recovered),
			accept(guarded(b)), accept(guarded(thief.Named(c.ID), link(b, thief.Named(c.ID), 2))), revoking(accept(revocation(c, recovery))),
			accept(recovered), revoking(repeat(revocation(c, recovery))),
			revoking(repeat(revocation(c, recovery).With("revoked_key", thief.Text()).Signed(recovery)))),
		despite("a revocation", revoking(accept(revocation(b, b)))),
	}
}

func revocations() []chainVector {
	ab := link(a, b, 1)
	current := guarded(b, ab).With("entities", []string{agent}).Signed(b)
	again := revocation(b, recovery).With("reason", "").Signed(recovery)
	refuseTo := func(code string, d doc) step { return revoking(refuse(code, d)) }
	other := testdoc.Version("urn:other", stranger, 0, agent)
	return []chainVector{
		sequence("revoking the current key", map[string]doc{acme: revocation(b, b), agent: revocation(b, b)},
			accept(current), revoking(accept(revocation(b, b))), revoking(repeat(revocation(b, b))), revoking(repeat(again)),
			refuse(revoked, current),
			refuse(revoked, guarded(c, ab, link(b, c, 2))),
			refuse("entity_conflict", other),
			revoking(accept(revocation(a, b))),
			revoking(repeat(revocation(a, recovery)))),
		sequence("revoking a former key", map[string]doc{acme: guarded(c, ab, link(b, c, 2))},
			accept(current), revoking(accept(revocation(a, b))), repeat(current), accept(guarded(c, ab, link(b, c, 2))),
			revoking(repeat(revocation(a, b)))),
		sequence("who may revoke", endsIn(current),
			refuseTo("not_found", revocation(b, b)),
			accept(current),
			refuseTo("signature_invalid", revocation(b, a)),
			refuseTo("signature_invalid", revocation(a, a)),
			refuseTo("signature_invalid", revocation(b, stranger)),
			refuseTo("signature_invalid", revocation(b, b).With("reason", "changed")),
			refuseTo("not_found", revocation(c, b)),
			refuseTo("not_found", testdoc.Revocation(agent, b, b)),
			refuseTo("invalid_revocation", revocation(b, b).With("type", "other").Signed(b)),
			refuseTo("invalid_revocation", revocation(b, b).Without("reason").Signed(b)),
			refuseTo("invalid_revocation", revocation(b, b).With("revoked_at", "2030-06-01T12:00:00").Signed(b)),
			refuseTo("invalid_revocation", revocation(b, b).With("public_key", b.Text()).Signed(b))),
		sequence("retirement", map[string]doc{acme: under(d), agent: other},
			accept(current), retiring("not_found", agent), retiring(ok, acme), retiring("not_found", acme),
			refuseTo("not_found", revocation(b, b)),
			refuse(revoked, current),
			refuse(revoked, guarded(c, ab, link(b, c, 2))),
			accept(other), accept(under(d)),
			refuse(required, guarded(c, rescue(b, c, 2)))),
	}
}

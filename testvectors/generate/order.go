package main

import "github.com/fednode/fednode/internal/testdoc"

// anyOrder has the rules that keep the outcome from depending on the order of arrival.
func anyOrder() []chainVector {
	ab, bc := link(a, b, 1), link(b, c, 2)
	withSuccessors := func(revoked, signer testdoc.Key) doc {
		return revocation(revoked, signer).With("successors", true).Signed(signer)
	}
	refuseTo := func(code string, d doc) step { return revoking(refuse(code, d)) }
	// named is a recovery link that names the authority and the next recovery key. It is
	// dated n minutes after the first manifest was issued.
	named := func(signer, from, to, next testdoc.Key, n int) doc {
		return testdoc.RecoveryLink(signer)(from, to, 364*24*60+n).With("entity_uri", acme).With("next_recovery_key", next.Text()).Signed(signer)
	}
	fromUnknown := guarded(c, named(recovery, b, c, recovery, 1))
	newRecovery := testdoc.NewKey("new recovery")
	handedOn := testdoc.Recoverable(acme, newRecovery, c, named(recovery, b, c, newRecovery, 1))
	twice := testdoc.Recoverable(acme, newRecovery, d, named(recovery, b, c, newRecovery, 1), named(newRecovery, c, d, newRecovery, 2))
	listing := fromUnknown.With("entities", []string{agent}).Signed(c)
	shell := testdoc.Version("urn:shell", thief, 0, agent)
	labelled := a.Named("key-1")
	byBytes := revocation(labelled, a).With("revoked_key", a.Text()).Signed(a)
	squatter := guarded(thief.Named(a.ID), link(stranger, b, 1), testdoc.RecoveryLink(thief)(b, thief.Named(a.ID), 2))

	return []chainVector{
		sequence("a key revokes itself and earlier keys, and no later one", endsIn(under(d, ab, bc, link(c, d, 3))),
			accept(under(a)), accept(under(d, ab, bc, link(c, d, 3))),
			refuseTo("signature_invalid", revocation(d, c)),
			refuseTo("signature_invalid", revocation(c, b)),
			revoking(accept(revocation(b, b))),
			revoking(accept(revocation(a, b))),
			revoking(accept(revocation(c, c)))),
		sequence("the recovery key revokes successors", endsIn(withSuccessors(a, recovery)),
			accept(guarded(a)), accept(guarded(thief, link(a, thief, 1))),
			refuseTo("signature_invalid", withSuccessors(a, a)),
			refuseTo("signature_invalid", withSuccessors(a, thief)),
			refuseTo("invalid_revocation", revocation(a, recovery).With("successors", "true").Signed(recovery)),
			revoking(accept(revocation(a, a))),
			revoking(accept(withSuccessors(a, recovery))), revoking(repeat(withSuccessors(a, recovery))),
			refuse(revoked, guarded(stranger, link(a, thief, 1), link(thief, stranger, 2))),
			revoking(accept(revocation(thief, recovery)))),
		sequence("successors end at a recovery", endsIn(guarded(c, ab, rescue(b, c, 2))),
			accept(guarded(a)), accept(guarded(c, ab, rescue(b, c, 2))), revoking(accept(withSuccessors(a, recovery)))),
		sequence("a former recovery key revokes the keys of its time", endsIn(handedOn),
			accept(guarded(b)), accept(handedOn),
			refuseTo("signature_invalid", revocation(c, recovery)),
			revoking(accept(withSuccessors(b, recovery)))),
		sequence("a recovery from an unknown key", endsIn(fromUnknown),
			accept(guarded(thief)),
			refuse(required, guarded(c, rescue(b, c, 364*24*60+1))),
			refuse(required, guarded(c, named(thief, b, c, recovery, 1))),
			accept(fromUnknown),
			refuse(revoked, guarded(thief))),
		sequence("an old recovery does not bring a former key back", endsIn(guarded(d)),
			accept(guarded(d)), refuse(required, guarded(c, named(recovery, b, c, recovery, -1)))),
		sequence("two recoveries at once, the second by the key that the first names", endsIn(twice), accept(guarded(b)), accept(twice)),
		sequence("a recovery is not refused for an entity", map[string]doc{acme: listing, agent: shell},
			accept(guarded(b)), accept(shell), accept(listing), repeat(listing)),
		sequence("a revocation that hit a decoy counts again for its key", endsIn(revocation(b, recovery)),
			accept(guarded(a, link(thief.Named(b.ID), a, 0))), revoking(accept(revocation(b, recovery))),
			accept(guarded(b, rescue(a, b, 1))), revoking(accept(revocation(b, recovery))), revoking(repeat(revocation(b, recovery)))),
		sequence("a revocation by label leaves room for one by bytes", endsIn(revocation(labelled, labelled)),
			accept(under(labelled)), revoking(accept(revocation(labelled, labelled))),
			revoking(accept(byBytes)), revoking(repeat(byBytes.With("reason", "again").Signed(a)))),
		sequence("a retirement bans no id, and no key that only links name", endsIn(under(b, ab)),
			accept(squatter), retiring(ok, acme), refuse(revoked, squatter), accept(under(a)), accept(under(b, ab))),
	}
}

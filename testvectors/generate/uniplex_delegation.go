package main

import (
	"fmt"
	"time"
)

// childOf is an unsigned passport with its parent's provenance. The child of
// pass_1 is pass_2, and so on.
func childOf(parent doc, to role, permissions ...doc) doc {
	var n int
	must(fmt.Sscanf(parent.Text("passport_id"), "pass_%d", &n))
	return doc{
		"uni_version": uniVersion, "passport_id": fmt.Sprint("pass_", n+1), "identity": to.identity(),
		"permissions": permissions, "provenance": parent["provenance"],
		"delegation": doc{
			"parent_passport_id": parent["passport_id"], "delegated_by": parent["identity"].(doc)["agent_id"],
			"delegated_at": at(-time.Hour), "chain": []doc{{"passport": parent}},
		},
	}
}

func handedOn(parent doc, from, to role, permissions ...doc) doc {
	return from.sealsAsHolder(childOf(parent, to, permissions...))
}

func badChain(passport doc, reasons ...string) gateStep {
	return ask(passport).deny(append([]string{"delegation_invalid"}, reasons...)...)
}

func badParent(passport doc, reason string) gateStep {
	return badChain(passport, "parent_invalid", reason)
}

func delegatedSignatures() []gateCase {
	const forgedChild = "signature_invalid"
	child := childOf(broad, agentB, mayQuery)
	return []gateCase{
		l2.try("signed by the parent's holder", ask(agentA.sealsAsHolder(child))),
		l2.try("signed by the issuer", ask(acmeKey.seals(child))),
		l2.try("signed by a holder with a P-256 key", ask(handedOn(varied("identity", agentP.identity()), agentP, agentB, mayQuery))),
		solo.try("from a self-issued parent", ask(handedOn(agentA.sealsAsHolder(selfDraft), agentA, agentB, mayQuery))),
		l2.try("signed by the delegate", badChain(agentB.sealsAsHolder(child), forgedChild)),
		l1.trusting(l1.trust+", allow_self_issued: true").try("signed by the delegate as self-issued",
			badChain(agentB.sealsAsHolder(child.With("provenance", selfDraft["provenance"])), forgedChild)),
		l2.try("signed by another allowed issuer", badChain(partnerKey.seals(edited(child, "provenance.issuer.id", partnerKey.id)), forgedChild)),
		l2.try("signed by the grandparent's holder", badChain(handedOn(agentA.sealsAsHolder(child), agentA, agentC, mayQuery), forgedChild)),
		l2.try("changed afterwards", badChain(agentA.sealsAsHolder(child).With("permissions", []doc{mayAll}), forgedChild)),
		l2.try("a parent with no key", badChain(handedOn(varied("identity.public_key", nil), agentA, agentB, mayQuery), forgedChild)),
	}
}

func attenuations() []gateCase {
	from := func(parent doc, permissions ...doc) doc {
		return handedOn(permitting(parent), agentA, agentB, permissions...)
	}
	escalates := func(name string, parent doc, permissions ...doc) gateCase {
		return l2.try(name, badChain(from(parent, permissions...), "privilege_escalation"))
	}
	capped, rated := limited(doc{"max_rows": 100}), limited(doc{"rate_limit": "10/hour"})
	narrow, lower := ask(from(mayAll, mayQuery)), ask(from(capped, limited(doc{"max_rows": 10})))
	two := permitting(mayQuery, may("db:delete", "db:scratch"))
	return []gateCase{
		l2.try("a delegate has only its own permissions", narrow.do("db:delete").deny("permission_denied"),
			narrow.on("db:orders").deny("resource_mismatch")),
		l2.try("a narrower wildcard", ask(from(mayAll, may("db:q*", "db:cust*")))),
		l2.try("a lower cap", lower.rows(10), lower.rows(11).deny(violated)),
		escalates("another action, though it is not used", mayQuery, mayQuery, may("db:delete", "db:customers")),
		escalates("another resource", mayQuery, may("db:query", "db:customers", "db:orders")),
		escalates("a wider action", mayAll, may("*", "db:*")),
		escalates("a wider resource", mayAll, may("db:*", "d*")),
		escalates("a higher cap", capped, limited(doc{"max_rows": 101})),
		escalates("a cap dropped", capped, mayQuery),
		escalates("a higher rate", rated, limited(doc{"rate_limit": "11/hour"})),
		escalates("the same count in a shorter span", rated, limited(doc{"rate_limit": "10/minute"})),
		escalates("a target dropped", mayQuery.With("target", dbTarget), mayQuery),
		escalates("a permission's expiry put off", mayQuery.With("expires_at", at(time.Hour)), mayQuery.With("expires_at", at(day))),
		l2.try("parts of two permissions", badChain(handedOn(two, agentA, agentB, may("db:delete", "db:customers")), "privilege_escalation")),
		l1.try("escalation at L1", badChain(from(mayQuery, mayAll), "privilege_escalation")),
		l2.try("a grandchild takes back what its parent gave up",
			badChain(handedOn(from(mayAll, mayQuery), agentB, agentC, mayAll), "privilege_escalation")),
	}
}

// descendant has this many ancestors.
func descendant(depth int) doc {
	passport, from := usual, agentA
	for i := range depth {
		to := edRole(fmt.Sprint("delegate ", i)).named(fmt.Sprint("agent_", i))
		passport, from = handedOn(passport, from, to, mayQuery), to
	}
	return passport
}

func ancestries() []gateCase {
	below := func(parent doc) doc { return handedOn(parent, agentA, agentB, mayQuery) }
	changed := func(parent doc, path string, value any) doc {
		return agentA.sealsAsHolder(edited(childOf(parent, agentB, mayQuery), path, value))
	}
	brief := ask(changed(usual, "provenance.expires_at", at(time.Minute)))
	return []gateCase{
		l2.try("a child expires first", brief, brief.after(61*time.Second).deny("passport_expired")),
		l2.try("a child outlasts its parent", badChain(changed(usual, "provenance.expires_at", at(7*day+time.Second)), "expiry_exceeded")),
		l2.try("a parent that is not yet valid",
			badParent(changed(acmeKey.issuing(time.Hour), "provenance.issued_at", at(0)), "passport_expired")),
		l2.try("a forged parent", badParent(below(outsider.posingAs(acmeKey).seals(unsealed)), "signature_invalid")),
		l2.try("a parent widened afterwards", badParent(below(usual.With("permissions", []doc{mayAll})), "signature_invalid")),
		l2.try("a parent whose issuer is not allowed", badParent(below(auditedKey.issuing(-time.Hour)), "issuer_untrusted")),
		l2.try("a self-issued parent, and a child that claims an issuer",
			badParent(changed(agentA.sealsAsHolder(selfDraft), "provenance", unsealed["provenance"]), "issuer_untrusted")),
		l2.try("the default depth", ask(descendant(5)), badChain(descendant(6), "chain_too_deep")),
		l2.and("delegation: {max_depth: 1}").try("a depth of 1", ask(descendant(1)), badChain(descendant(2), "chain_too_deep")),
	}
}

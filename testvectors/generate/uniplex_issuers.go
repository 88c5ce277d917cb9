package main

import "time"

func distrust(passport doc) gateStep { return ask(passport).deny("issuer_untrusted") }

func issuerLists() []gateCase {
	self, partner, audited := agentA.sealsAsHolder(selfDraft), partnerKey.issuing(0), auditedKey.issuing(0)
	unknown := outsider.named("issuer:unknown").issuing(0)
	return []gateCase{
		l1.try("each allowed issuer", ask(usual), ask(partner)),
		l1.try("known, and not allowed", distrust(audited)),
		l1.trusting("allowed_issuers: [issuer:unknown]").try("allowed, and not known", distrust(unknown)),
		l1.trusting("allowed_issuers: [issuer:acm, issuer:acme2, ISSUER:ACME]").try("ids match exactly", distrust(usual)),
		l1.trusting(l1.trust+", denied_issuers: [issuer:acme]").try("both allowed and denied", distrust(usual), ask(partner)),
		l1.trusting("allowed_issuers: [issuer:dormant]").try("not active", distrust(dormantKey.issuing(0))),
		l1.try("self-issued is denied by default", distrust(self)),
		l1.trusting("allow_self_issued: true").try("allow_self_issued admits no other issuer", ask(self), distrust(usual)),
		l1.trusting("require_tier: verified").try("a required tier and no list", distrust(usual), ask(partner), ask(audited), distrust(unknown)),
		l1.trusting(l1.trust+", require_tier: verified").try("a required tier and a list", distrust(usual), ask(partner), distrust(audited)),
		l1.trusting("require_tier: internal, denied_issuers: [issuer:partner]").
			try("a required tier and a denied issuer", ask(usual), distrust(partner)),
		l3.try("the list holds at L3", ask(partner).proved(agentA), distrust(audited).proved(agentA)),
	}
}

func issuerClaims() []gateCase {
	either := l1.trusting(l1.trust + ", allow_self_issued: true")
	posing := edited(unsealed, "provenance.issuer.tier", "self")
	return []gateCase{
		l1.try("self-issued, with an allowed issuer's id", distrust(agentA.sealsAsHolder(posing))),
		l1.try("self-issued, with an allowed issuer's id and kid", distrust(agentA.posingAs(acmeKey).seals(posing))),
		either.try("an embedded key does not prove an issuer", ask(agentA.sealsAsHolder(unsealed)).deny("signature_invalid")),
		either.try("an embedded key does not stand in for a kid", ask(agentA.posingAs(acmeKey).seals(unsealed)).deny("signature_invalid")),
		l1.try("SDK shape, self-issued with an allowed issuer's id",
			distrust(agentA.sdkPassport(doc{"id": acmeKey.id, "type": "self"}, may("*")))),
		l1.try("the kid of another allowed issuer", distrust(partnerKey.seals(unsealed))),
		l1.try("a kid that the issuer does not have", distrust(acmeKey.keyOf(acmeKey.id, "key-9").seals(unsealed))),
		l1.trusting("require_tier: certified").try("a tier that the passport claims", distrust(varied("provenance.issuer.tier", "certified"))),
		l1.trusting("require_tier: certified").try("a tier above what the passport claims", ask(auditedKey.issuing(0))),
	}
}

func keyWindows() []gateCase {
	before := formerKey.issuing(-45 * day)
	lasting := formerKey.seals(edited(before, "provenance.expires_at", at(365*day)))
	return []gateCase{
		l1.try("either key, while two overlap", ask(before), ask(currentKey.issuing(-45*day))),
		l1.try("issued as a key begins", distrust(currentKey.issuing(-60*day-time.Hour)), ask(currentKey.issuing(-60*day))),
		l1.try("issued as a key ends", ask(formerKey.issuing(-30*day-time.Second)), distrust(formerKey.issuing(-30*day+time.Second))),
		l1.try("a key that ended 100 days ago", distrust(ancientKey.issuing(-110*day))),
		l1.try("a passport outlasts its key by 90 days", ask(lasting).after(60*day-time.Second), distrust(lasting).after(60*day+time.Second)),
		l1.trusting(l1.trust+", key_grace_days: 10").try("a shorter grace", distrust(before)),
	}
}

func passportRevocations() []gateCase {
	revoked := func(passport doc) gateStep { return ask(passport).deny("passport_revoked") }
	child := handedOn(broad, agentA, agentB, mayAll)
	grandchild := handedOn(child, agentB, agentC, mayQuery)
	return []gateCase{
		l2.reading("pass_1 revoked").try("a whole passport", revoked(usual), ask(second)),
		l1.reading("pass_1 revoked").try("at L1", revoked(usual)),
		l2.try("while the gate runs", ask(usual), revoked(usual).replacing("pass_1 revoked")),
		l2.reading("partner's pass_1").try("the same id from another issuer", ask(usual)),
		l2.reading("pass_1 revoked").and("revocation: {enabled: false}").try("not enabled", ask(usual)),
		l3.reading("delete revoked").try("one action", ask(broad).proved(agentA), revoked(broad).do("db:delete").proved(agentA)),
		l1.reading("delete revoked").try("one action, at L1", ask(broad), revoked(broad).do("db:delete")),
		l2.reading("key revoked").try("a key", revoked(usual), ask(acmeP256.seals(unsealed))),
		l1.try("a key, with a backdated passport", revoked(stolenKey.issuing(-300*day))),
		l2.reading("key revoked").and("revocation: {enabled: false}").try("a key, though not enabled", revoked(usual)),
		l2.reading("pass_1 revoked").try("a parent", badParent(child, "passport_revoked")),
		l2.reading("pass_1 revoked").try("a grandparent", badParent(grandchild, "passport_revoked")),
		l2.reading("pass_2 revoked").try("the middle of a chain", ask(broad), revoked(child), badParent(grandchild, "passport_revoked")),
		l2.reading("key revoked").try("an ancestor's key", badParent(child, "passport_revoked")),
		l2.reading("delete revoked").try("one action of a parent", ask(child), badParent(child, "passport_revoked").do("db:delete")),
		l2.try("a passport, during its session", opening(usual), using(0),
			using(0).replacing("pass_1 revoked").deny("session_invalid", "passport_revoked")),
		l2.try("a key, during a session", opening(usual), using(0).replacing("key revoked").deny("session_invalid", "passport_revoked")),
		l2.try("one action, during a session", opening(broad).scoped("actions", []string{"db:query", "db:delete"}),
			using(0).replacing("delete revoked").do("db:delete").deny("passport_revoked"), using(0)),
		l2.reading("pass_1 revoked").try("no session for a revoked passport", opening(usual).deny("passport_revoked")),
	}
}

func staleStores() []gateCase {
	call, proved := ask(usual), ask(usual).proved(agentA)
	partner := ask(partnerKey.issuing(0)).proved(agentA)
	return []gateCase{
		l2.try("stale at L2 warns", call, call.replacing("broken"), call.after(301*time.Second).warns("revocation_stale")),
		l2.and("revocation: {fail_closed: true, max_staleness_seconds: 10}").try("stale at L2, failing closed",
			call, call.replacing("broken"), call.after(11*time.Second).deny("revocation_stale")),
		l3.try("stale at L3 denies until the store is mended", proved, proved.replacing("broken"), proved.after(59*time.Second),
			proved.after(61*time.Second).deny("revocation_stale"), proved.after(62*time.Second).replacing("base")),
		l3.and("revocation: {fail_closed: false}").try("stale at L3 always denies the tier verified", proved, proved.replacing("broken"),
			proved.after(61*time.Second).warns("revocation_stale"), partner.after(61*time.Second).deny("revocation_stale")),
		l3.try("a store that is only unchanged stays fresh", proved, proved.after(day)),
	}
}

package main

import "time"

func reciprocalBindings() []umVector {
	by := func(binding doc) doc { return claiming(membership.With("holderBinding", binding)) }
	sound := reciprocal(holder, alias, manifestID)
	webAlias := alias.named("did:web:alias.example")
	return []umVector{
		member("a bound DID on P-256", by(reciprocal(holder, wallet, manifestID)), doc{"holderBindingStatus": "verified"}),
		member("a bound did:web", by(reciprocal(holder, webAlias, manifestID))).serving(webAlias.document("authentication")),
		byHolder("a bound DID whose key is revoked", by(reciprocal(holder, webAlias, manifestID)), misbound).
			serving(webAlias.marked("revoked", at(-day))),
		byHolder("not signed by the subject", by(reciprocal(outsider, alias, manifestID)), misbound),
		byHolder("not signed by the bound DID", by(reciprocal(holder, outsider.posingAs(alias), manifestID)), misbound),
		byHolder("for another manifest", by(reciprocal(holder, alias, otherID)), misbound),
		byHolder("a proof missing", by(sound.Without("boundDidProof")), misshapen),
	}
}

func challenges() []umVector {
	m := holder.signs(profiled)
	sound := holder.proving(m, challenge, venue)
	is := func(status string) doc { return doc{"presentationProofStatus": status} }
	fails := func(name string, proof doc) umVector {
		return shown(name, m.With("presentationProof", proof), rejected("presentation:failed"), is("failed")).challenged()
	}
	return []umVector{
		shown("the challenge answered", answered(profiled), accepted, is("verified"), profileRead).challenged(),
		shown("no proof", m, rejected("presentation:missing"), is("missing-required")).challenged(),
		shown("no challenge", answered(profiled), is("absent"), profileRead, listed("unprocessedEntries", doc{"type": "did-auth"})),
		shown("no audience to compare", answered(profiled), warned, warning("presentation:audience-unchecked"), profileRead).
			given("verifierChallenge", challenge),
		fails("another challenge", holder.proving(m, "nonce-2", venue)),
		fails("another audience", holder.proving(m, challenge, acme)),
		fails("another manifest", holder.proving(envelope, challenge, venue)),
		fails("another key", outsider.proving(m, challenge, venue)),
		fails("the time replaced", sound.With("created", at(-time.Second))),
		fails("sd-jwt-kb in its place", sound.With("proofType", "sd-jwt-kb")),
	}
}

var boundPair = doc{"boundDids": []string{holder.id, alias.id}}

func tiers() []umVector {
	needs := func(item doc, tier int) doc { return item.With("requiredTrustTier", tier) }
	proved, unbound := claiming(membership), membership.Without("holderBinding")
	beside := func(tier int) doc { return offering(facet(profile), needs(facet(health), tier)) }
	healthIs := func(status, code string) doc { return facetsAre(facetRead(profile), facetIs(health, status, code)) }
	beyond := entry("trustTierUnsupported", "trust:tier-unsupported")
	withProfile := func(claim doc) doc { return profiled.With("claims", []doc{claim}) }
	higher := func(name string, tier int, proof doc) umVector {
		claim := needs(merged(boundPair, proof, doc{"@type": "identity.crossDidBinding", "issuer": holder.id}), tier)
		return byHolder(name, withProfile(claim), partial, profileRead, claimsAre(0, beyond),
			doc{"crossDidBindingStatus": "trustTierUnsupported"})
	}
	bbs := doc{"mode": "bbs-holder-commitment", "commitment": "AAAA", "proofValue": "AAAA"}
	return []umVector{
		member("a manifest at its tier", needs(proved, 1)),
		byHolder("a manifest below its tier", needs(claiming(unbound), 1), rejected("trust:tier-unmet")),
		byHolder("Tier 4", needs(envelope, 4), misshapen),
		byHolder("the context's tier not reached", profiled, rejected("trust:tier-unmet")).given("requiredTrustTier", 1),
		byHolder("an evaluator of Tier 0", proved, claimsAre(0, doc{"status": "unverified"})).given("maxSupportedTrustTier", 0),
		byHolder("an evaluator of Tier 0, and a manifest above it", needs(proved, 1), rejected("trust:tier-unsupported")).
			given("maxSupportedTrustTier", 0),
		byHolder("a manifest that requires Tier 2, whatever the context allows", needs(proved, 2), rejected("trust:tier-unsupported")).
			given("maxSupportedTrustTier", 3),
		member("a claim at its tier", claiming(needs(membership, 1))),
		byHolder("a claim below its tier", withProfile(needs(membership.Without("claimProof"), 1)),
			partial, profileRead, claimIs("unverified", "trust:self-asserted")),
		byHolder("a claim that requires Tier 2", withProfile(needs(membership, 2)), partial, profileRead, claimsAre(0, beyond.With("tier", 1))),
		byHolder("a claim that lowers the manifest's tier", needs(claiming(needs(membership, 0)), 1), misshapen),
		byHolder("a facet at its tier", merged(beside(1), proved), claimProved(), healthIs("processed", "")).attesting(gold),
		byHolder("a facet below its tier", beside(1), partial, healthIs("trustTierUnsupported", "trust:tier-unmet")),
		byHolder("a facet that requires Tier 2", merged(beside(2), proved), partial,
			healthIs("trustTierUnsupported", "trust:tier-unsupported")).attesting(gold),
		byHolder("the only facet below its tier", offering(needs(facet(profile), 1)), rejected("trust:tier-unmet")),
		byHolder("a facet that lowers the manifest's tier", needs(beside(0), 1), misshapen),
		byHolder("no holder binding", claiming(unbound), claimIs("unverified", "trust:unbound-claims"), doc{"holderBindingStatus": "absent"}),
		byHolder("BBS+ holder binding", claiming(membership.With("holderBinding", bbs)),
			claimsAre(0, doc{"status": "unverified"}), doc{"holderBindingStatus": "unsupported-mode"}),
		byHolder("an unknown mode of binding", claiming(membership.With("holderBinding", doc{"mode": "password"})), misshapen),
		higher("a binding proof of Tier 2", 2,
			doc{"bindingProof": doc{
				"type": "ZkLinkedSecretProof", "cryptosuite": "bbs-2023", "proofPurpose": "authentication",
				"proofValue": "AAAA", "publicInputs": doc{"commitmentA": "AAAA", "commitmentB": "AAAA"},
			}}),
		higher("a ceremony of Tier 3", 3,
			doc{"ceremonyProof": doc{
				"type": "ThresholdAttestationProof", "threshold": "2-of-2", "attesters": []string{attester.id, issuer.id},
				"ceremonyId": otherID, "aggregateProof": "AAAA",
			}}),
	}
}

func crossBindings() []umVector {
	asserted := func(r role) doc {
		return merged(boundPair,
			doc{"@type": "identity.crossDidBinding", "issuer": r.id, "attester": r.id, "attestationMethod": "in person", "attestedAt": at(-day)})
	}
	signed := func(r role, dids ...string) doc {
		return asserted(r).With("claimProof", compact(r.jwt(r.payload(holder.id, doc{"boundDids": dids}))))
	}
	trusting := func(name string, claim doc, receipt ...doc) umVector {
		return byHolder(name, claiming(claim), receipt...).listing("trustedAttesters", claim.Text("attester"))
	}
	is := func(status string) doc { return doc{"crossDidBindingStatus": status} }
	sound, onWeb := signed(attester, holder.id, alias.id), attester.named("did:web:attester.example")
	return []umVector{
		trusting("a trusted attester", sound, claimProved(), is("verified")).attesting(boundPair),
		trusting("more DIDs attested than claimed", signed(attester, alias.id, wallet.id, holder.id), claimProved(), is("verified")).
			attesting(doc{}),
		byHolder("an untrusted attester", claiming(sound), claimIs("unverified", "trust:party-untrusted")).listing("trustedAttesters", issuer.id),
		trusting("an attester that is only named", asserted(attester), claimIs("unverified", "trust:self-asserted"), is("absent")),
		trusting("signed by another party", merged(signed(outsider, holder.id, alias.id), doc{"attester": attester.id}), disproved, is("failed")),
		trusting("other DIDs attested", signed(attester, holder.id, outsider.id), disproved, is("failed")),
		trusting("an attester's key for another relationship", signed(onWeb, holder.id, alias.id), disproved, is("failed")).
			serving(onWeb.document("authentication")),
		trusting("expired", sound.With("expiresAt", at(-time.Hour)), claimIs("failed", "freshness:expired")),
		trusting("without the subject", asserted(attester).With("boundDids", []string{alias.id, outsider.id}), misshapen),
	}
}

func categories() []umVector {
	weighing := func(weight string) doc { return doc{"trustWeight": weight} }
	declaring := func(weight string) doc { return claiming(merged(membership, weighing(weight))) }
	of := func(category string) doc { return doc{"category": category} }
	service := func(category string) doc {
		return merged(of(category), weighing("attested"), doc{"@type": "serviceCategoryClaim", "issuer": holder.id})
	}
	attestation := func(category string) doc {
		return merged(issuer.issues("categoryAttestation", of(category)), weighing("attested"))
	}
	paired := func(name, attested, claimed string, receipt ...doc) umVector {
		return byHolder(name, claiming(attestation(attested), service(claimed)), receipt...).listing("trustedIssuers", issuer.id)
	}
	earned, hint := merged(entry("verified", ""), weighing("attested")), weighing("hint")
	unattested := merged(because("trust:category-unattested"), hint)
	unsigned := merged(attestation("retail"), doc{"claimProof": membership["claimProof"]})
	return []umVector{
		member("no weight declared", claiming(membership.With("interpretedAs", "hint-only")), hint),
		member("authoritative", declaring("authoritative"), weighing("authoritative")).
			given("authoritativeIssuers", doc{"membership.club": []string{issuer.id}}),
		member("authoritative for something else", declaring("authoritative"), weighing("attested")).
			given("authoritativeIssuers", doc{"medical": []string{issuer.id}}),
		byHolder("a weight with no proof", claiming(merged(membership.Without("claimProof"), weighing("authoritative"))),
			claimIs("unverified", "trust:self-asserted", hint)),
		paired("high impact, and active", "medical", "medical", claimsAre(1, earned, weighing("attested"))).
			attesting(of("medical"), of("medical")).knowing(credentialID, "active"),
		paired("high impact, and unchecked", "medical", "medical",
			claimsAre(0, merged(entry("unverified", "status:active-required"), hint), unattested)),
		paired("high impact by the context", "retail", "retail",
			claimsAre(0, merged(entry("unverified", "status:active-required"), hint), unattested)).listing("highImpactCategories", "retail"),
		paired("an attestation of another category", "retail", "medical", claimsAre(1, earned, unattested)).attesting(of("retail")),
		byHolder("high impact, with no attestation", claiming(service("emergency")), claimsAre(0, unattested)),
		byHolder("an attestation with no trusted issuer", claiming(attestation("retail")), claimIs("unverified", "trust:party-untrusted", hint)),
		byHolder("a category that is not signed", claiming(unsigned), claimIs("failed", "trust:claimproof-failed", hint)).
			listing("trustedIssuers", issuer.id),
		byHolder("an operator's identity attests no category", claiming(issuer.issues("operatorIdentity", of("medical")), service("medical")),
			claimsAre(1, entry("verified", ""), unattested)).attesting(of("medical")),
	}
}

package main

// copies are made of parts that are genuine, and were meant for something else.
func copies() []umVector {
	login := issuer.jwt(doc{"iss": issuer.id, "sub": holder.id, "aud": acme})
	present := outsider.signs(floored(atLeast("live"), platform.sees(0)))
	stolen := outsider.signs(profiled)
	ofWeb := holder.signs(envelope.With("subject", webHolder.id))
	renamed := holder.signs(envelope.With("subject", webHolder.id), holder.embedded(), doc{"keyRef": "did:example:other#1"})

	binding := merged(boundPair,
		doc{
			"@type": "identity.crossDidBinding", "issuer": attester.id, "attester": attester.id,
			"attestationMethod": "in person", "attestedAt": at(-day),
		})
	attested := binding.With("claimProof", compact(attester.jwt(attester.payload(holder.id, boundPair))))
	retail := doc{"category": "retail"}
	service := merged(retail,
		doc{"@type": "serviceCategoryClaim", "issuer": holder.id, "holderBinding": doc{"mode": "sd-jwt-kb", "cnfThumbprint": "x"}})
	model := doc{"deviceClass": "headset", "modelHash": "sha256:00"}
	device := doc{"@id": "urn:device:1", "@type": "um:Device", "deviceAttestation": model.With("attestation",
		compact(issuer.jwt(merged(model, doc{"iss": issuer.id, "vct": "Device", "cnf": doc{"jwk": outsider.jwk()}}))))}
	return []umVector{
		byHolder("a login token with a tilde after it", backed(compact(login+"~")), claimIs("unverified", "trust:claimproof-unsupported")),
		shown("another's liveness", present, tooStale, presence("live", "unverified", because("trust:signer-unauthorized"))).
			listing("trustedAuthenticators", platform.id),
		shown("another's proofs of control", outsider.signs(claiming(membership)), doc{"holderBindingStatus": "failed"}),
		shown("a challenge answered by a stranger", stolen.With("presentationProof", outsider.proving(stolen, challenge, venue)),
			rejected("presentation:failed")).challenged(),
		shown("an assertion key that answers under another name",
			renamed.With("presentationProof", holder.proving(renamed, challenge, venue)), rejected("presentation:failed")).
			challenged().serving(webHolder.document("assertionMethod")),
		shown("a revoked key under its did:key", ofWeb, rejected("signature:key-revoked")).serving(doc{
			"id":             webHolder.id,
			"authentication": []doc{webHolder.method().With("revoked", at(-day)), alias.named(webHolder.id).method().With("id", "#key-2")},
		}),
		byHolder("an unproven binding beside a proven one", claiming(attested, binding), doc{"crossDidBindingStatus": "absent"}).
			listing("trustedAttesters", attester.id).attesting(boundPair),
		byHolder("a category whose binding fails", claiming(issuer.issues("categoryAttestation", retail), service),
			claimsAre(1, entry("verified", ""), entry("unverified", "trust:category-unattested"))).
			listing("trustedIssuers", issuer.id).attesting(retail),
		byHolder("a high-impact category in a list", claiming(issuer.issues("categoryAttestation", doc{"category": []string{"medical"}})),
			disproved).listing("trustedIssuers", issuer.id),
		byHolder("the attestation of another's device", envelope.With("devices", []doc{device}),
			listed("deviceStatuses", entry("failed", "trust:claimproof-failed"))).listing("trustedManufacturers", issuer.id),
	}
}

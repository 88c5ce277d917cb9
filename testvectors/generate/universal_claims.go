package main

import (
	"time"

	"github.com/fednode/fednode/internal/testdoc"
)

const credentialID, statusURL = "urn:credential:1", "https://status.example/2"

var (
	vcContext = []string{"https://www.w3.org/ns/credentials/v2"}
	gold      = doc{"level": "gold"}
)

func unix(offset time.Duration) int64 { return testdoc.Now.Add(offset).Unix() }

// credential is what r says of a subject, before it is secured.
func (r role) credential(subject string, attributes doc) doc {
	return doc{
		"@context": vcContext, "id": credentialID, "type": []string{"VerifiableCredential", "ClubCard"},
		"issuer": r.id, "credentialSubject": attributes.With("id", subject),
	}
}

// payload is a credential as the claims of a JWT.
func (r role) payload(subject string, attributes doc) doc {
	return doc{
		"iss": r.id, "sub": subject, "jti": credentialID,
		"vc": doc{"type": []string{"VerifiableCredential", "ClubCard"}, "credentialSubject": attributes},
	}
}

func compact(token string) doc { return doc{"proofValue": token} }

// issues is a claim of r's with a JWT behind it, bound to the holder.
func (r role) issues(claimType string, attributes doc) doc {
	return merged(attributes, doc{
		"@type": claimType, "issuer": r.id, "claimProof": compact(r.jwt(r.payload(holder.id, attributes))),
		"holderBinding": reciprocal(holder, alias, manifestID),
	})
}

func reciprocal(subject, bound role, id string) doc {
	return doc{"mode": "reciprocal-control", "boundDid": bound.id, "subjectProof": subject.sign(id), "boundDidProof": bound.sign(id)}
}

var membership = issuer.issues("membership.club", gold)

func claiming(claims ...doc) doc { return envelope.With("claims", claims) }

// backed is a manifest whose claim of membership has this proof.
func backed(proof any) doc { return claiming(membership.With("claimProof", proof)) }

func claimsAre(tier int, entries ...doc) doc {
	return listed("claimStatuses", entries...).With("effectiveTrustTier", tier)
}

// claimIs is the receipt of a manifest whose only claim stays at Tier 0.
func claimIs(status, code string, more ...doc) doc {
	return claimsAre(0, merged(entry(status, code), doc{"tier": 0}, merged(more...)))
}

func claimProved(more ...doc) doc {
	return merged(accepted, claimsAre(1, merged(entry("verified", ""), doc{"tier": 1}, merged(more...))))
}

var disproved = merged(partial, claimIs("failed", "trust:claimproof-failed"))

// member is a manifest whose claim of membership is verified.
func member(name string, m doc, more ...doc) umVector {
	return byHolder(name, m, claimProved(more...)).attesting(gold)
}

// claimChains follows the seven steps of T1.5.2.
func claimChains() []umVector {
	m, fromWeb := claiming(membership), claiming(webIssuer.issues("membership.club", gold))
	ofWebHolder := backed(compact(issuer.jwt(issuer.payload(webHolder.id, gold))))
	proof, custom := membership["claimProof"].(doc), claiming(membership.With("@type", "loyalty"))
	checked := backed(proof.With("statusRef", statusURL))
	byOutsider := compact(outsider.posingAs(issuer).jwt(issuer.payload(holder.id, gold)))
	return []umVector{
		member("all seven steps", checked, doc{
			"revocationStatus": "active", "claimRef": "claims[0]", "type": "membership.club", "issuer": issuer.id, "holderBindingStatus": "verified",
			"credentialTypes": []string{"VerifiableCredential", "ClubCard"}, "unattestedMembers": nil,
		}).listing("trustedIssuers", issuer.id).knowing(credentialID, "active"),
		shown("1, a forged manifest", outsider.posingAs(holder).signs(m), forged, doc{"effectiveTrustTier": 0}),
		shown("2, a manifest that another party signed", outsider.signs(m),
			claimIs("unverified", "trust:signer-unauthorized"), doc{"signerAuthorization": "failed"}),
		shown("2, an unresolved subject", webHolder.owns(ofWebHolder, holder.embedded()),
			claimIs("unverified", "trust:claimproof-unresolved"), doc{"keyRefResolution": "unresolved"}),
		shown("2, a resolved subject", webHolder.owns(ofWebHolder), claimProved()).attesting(gold).serving(webHolder.document("authentication")),
		member("3, a resolved issuer", fromWeb).serving(webIssuer.document("assertionMethod")),
		byHolder("3, an unresolved issuer", fromWeb, claimIs("unverified", "trust:claimproof-unresolved")),
		byHolder("4, an issuer's key for another relationship", fromWeb, disproved).serving(webIssuer.document("authentication")),
		byHolder("4, no proof", claiming(membership.Without("claimProof")), claimIs("unverified", "trust:self-asserted")),
		byHolder("4, a proof by URI", backed("https://issuer.example/proof"), claimIs("unverified", "trust:claimproof-unresolved")),
		member("4, two proofs", backed([]doc{proof, issuer.secures(issuer.credential(holder.id, gold))})),
		byHolder("4, one of two proofs forged", backed([]doc{proof, byOutsider}), disproved),
		byHolder("4, an unchecked credential", checked, claimProved(doc{"revocationStatus": "unchecked"}), warned).attesting(gold),
		byHolder("4, a suspended credential", checked, partial, claimIs("failed", "status:suspended")).knowing(credentialID, "suspended"),
		byHolder("4, a revoked credential with no statusRef", m, partial, claimIs("failed", "status:revoked")).knowing(credentialID, "revoked"),
		byHolder("5, an untrusted issuer", m, claimIs("unverified", "trust:party-untrusted")).listing("trustedIssuers", attester.id),
		byHolder("6, an issuer's revoked key", fromWeb, disproved).serving(webIssuer.marked("revoked", at(-day))),
		byHolder("7, each claim on its own", claiming(membership, membership.With("claimProof", byOutsider)),
			partial, claimsAre(1, entry("verified", ""), entry("failed", "trust:claimproof-failed"))).attesting(gold),
		byHolder("self-issued", claiming(holder.issues("membership.club", gold)), claimIs("unverified", "trust:self-asserted")),
		byHolder("an expired claim", claiming(membership.With("expiresAt", at(-time.Hour))), partial, claimIs("failed", "freshness:expired")),
		member("a member that the credential lacks", claiming(membership.With("seat", 7)), doc{"unattestedMembers": []string{"seat"}}).
			attesting(gold.With("seat", nil)),
		byHolder("an unknown type", custom, claimIs("unprocessable", "trust:claim-type-unrecognized")),
		member("a type that the context adds", custom).given("claimTypes", doc{"loyalty": []string{"ClubCard"}}),
		byHolder("a credential of another type", custom, disproved).given("claimTypes", doc{"loyalty": []string{"Passport"}}),
	}
}

func jwtCredentials() []umVector {
	payload := issuer.payload(holder.id, gold)
	by := func(r role, payload doc) doc { return backed(compact(r.jwt(payload))) }
	confirming := func(r role) doc { return payload.Without("sub").With("cnf", doc{"jwk": r.jwk()}) }
	return []umVector{
		member("within its dates", by(issuer, merged(payload, doc{"nbf": unix(-day), "exp": unix(day)}))),
		member("ES256", claiming(p256Role("issuer").inFull().issues("membership.club", gold))),
		member("an issuer with a did:jwk", claiming(p256Role("issuer").asJWK().issues("personhood.unique", gold))),
		member("a credential as the payload", by(issuer, issuer.credential(holder.id, gold))),
		member("no subject, and the holder's key", by(issuer, confirming(holder))),
		byHolder("no subject, and another's key", by(issuer, confirming(outsider)), disproved),
		byHolder("another's credential", by(issuer, issuer.payload(outsider.id, gold)), disproved),
		byHolder("another's credential, with the holder's key", by(issuer, confirming(holder).With("sub", outsider.id)), disproved),
		byHolder("two subjects", by(issuer, issuer.payload(holder.id, gold.With("id", outsider.id))), disproved),
		byHolder("issued to the bound DID", by(issuer, issuer.payload(alias.id, gold)), disproved),
		byHolder("from another issuer", by(outsider, outsider.payload(holder.id, gold)), disproved),
		byHolder("a kid of another party's", by(outsider, payload), disproved),
		byHolder("changed after signing",
			backed(compact(repacked(issuer.jwt(issuer.payload(holder.id, doc{"level": "tin"})), payload))), disproved),
		byHolder("alg none", backed(compact(unsecured(doc{"kid": issuer.ref}, payload))), disproved),
		byHolder("the alg of another kind of key", backed(compact(issuer.jws(doc{"kid": issuer.ref, "alg": "ES256"}, payload))), disproved),
		byHolder("expired", by(issuer, payload.With("exp", unix(-time.Hour))), disproved),
		byHolder("a contradicting member", by(issuer, issuer.payload(holder.id, doc{"level": "tin"})), disproved),
	}
}

func integrityCredentials() []umVector {
	vc := issuer.credential(holder.id, gold)
	tin := issuer.secures(issuer.credential(holder.id, doc{"level": "tin"}))
	return []umVector{
		member("within its dates", backed(issuer.secures(merged(vc, doc{"validFrom": at(-day), "validUntil": at(day)})))),
		byHolder("changed after signing", backed(vc.With("proof", tin["proof"])), disproved),
		byHolder("a key of another party's", backed(outsider.secures(vc)), disproved),
		byHolder("another purpose", backed(issuer.secures(vc, doc{"proofPurpose": "authentication"})), disproved),
		byHolder("another suite", backed(issuer.secures(vc, doc{"cryptosuite": "eddsa-rdfc-2022"})),
			claimIs("unverified", "trust:claimproof-unsupported")),
		byHolder("expired", backed(issuer.secures(vc.With("validUntil", at(-time.Hour)))), disproved),
		byHolder("another's credential", backed(issuer.secures(issuer.credential(outsider.id, gold))), disproved),
		byHolder("a contradicting member", backed(tin), disproved),
	}
}

func presentations() (vectors []umVector) {
	token := issuer.jwt(issuer.payload(holder.id, gold))
	vp := func(r role, credential any) doc {
		return doc{"@context": vcContext, "type": []string{"VerifiablePresentation"}, "holder": r.id, "verifiableCredential": []any{credential}}
	}
	asJWT := func(r role, credential any, nonce, audience string) doc {
		return compact(r.jwt(doc{"iss": r.id, "nonce": nonce, "aud": audience, "vp": vp(r, credential).Without("@context", "holder")}))
	}
	asProof := func(r role, credential any, nonce, audience string) doc {
		return r.secures(vp(r, credential), doc{"proofPurpose": "authentication", "challenge": nonce, "domain": audience})
	}
	for _, form := range []struct {
		name string
		of   func(r role, credential any, nonce, audience string) doc
	}{{"a JWT", asJWT}, {"Data Integrity", asProof}} {
		asked := func(name string, proof, receipt doc) umVector {
			return shown(form.name+", "+name, answered(backed(proof)), receipt).challenged()
		}
		ofWebHolder := webHolder.owns(backed(form.of(webHolder, issuer.jwt(issuer.payload(webHolder.id, gold)), challenge, venue)))
		vectors = append(vectors,
			asked("for the challenge", form.of(holder, token, challenge, venue), claimProved()).attesting(gold),
			asked("for another challenge", form.of(holder, token, "nonce-2", venue), disproved),
			asked("for another audience", form.of(holder, token, challenge, acme), disproved),
			byHolder(form.name+", by another holder", backed(form.of(outsider, token, challenge, venue)), disproved),
			byHolder(form.name+", forged", backed(form.of(outsider.posingAs(holder), token, challenge, venue)), disproved),
			shown(form.name+", by a key for another relationship", ofWebHolder, disproved).serving(webHolder.document("assertionMethod")),
		)
	}
	enveloped := doc{
		"@context": vcContext, "type": "EnvelopedVerifiableCredential",
		"id": "data:application/vc+jwt," + issuer.jwt(issuer.credential(holder.id, gold)),
	}
	return append(vectors,
		shown("for the manifest's id", answered(backed(asProof(holder, token, manifestID, venue))), claimProved()).challenged().attesting(gold),
		member("of a Data Integrity credential", backed(asProof(holder, issuer.secures(issuer.credential(holder.id, gold)), challenge, venue))),
		member("of an enveloped credential", backed(asProof(holder, enveloped, challenge, venue))),
		byHolder("of another's credential", backed(asProof(holder, issuer.jwt(issuer.payload(outsider.id, gold)), challenge, venue)), disproved),
		byHolder("of a forged credential",
			backed(asProof(holder, holder.posingAs(issuer).jwt(issuer.payload(holder.id, gold)), challenge, venue)), disproved),
		byHolder("alg none", backed(compact(unsecured(doc{"kid": holder.ref}, doc{"iss": holder.id, "vp": vp(holder, token)}))), disproved),
	)
}

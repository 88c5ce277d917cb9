package main

import (
	"crypto/ed25519"
	"encoding/json"
	"strings"
	"time"
)

func previousVersion() []umVector {
	old := func(m doc) doc {
		return merged(m, doc{"@context": []string{"https://universalmanifest.net/ns/v0.3"}, "manifestVersion": "0.3"})
	}
	m, locked := old(profiled), old(sealedAs(jwe(baseline, clinic)))
	unbound := doc{
		"signatureCheck": "valid", "freshnessCheck": "fresh", "effectiveTrustTier": 0, "holderBindingStatus": "absent",
		"presentationProofStatus": "absent", "livenessStatus": doc{"freshnessClass": "unknown"},
	}
	return []umVector{
		byHolder("all six stages", m, warned, warning("trust:unbound-claims"), unbound, profileRead),
		byHolder("the namespace of 0.4", m.With("@context", envelope["@context"]), misshapen),
		shown("changed after signing", holder.signs(m).With("expiresAt", at(day)), forged),
		shown("a presentationProof is in the signing input", answered(m), forged),
		byHolder("expired", m.With("expiresAt", at(-time.Hour/2)), rejected("freshness:expired"), doc{"freshnessCheck": "expired"}),
		byHolder("no consent", m.Without("consents"), withheld("consent-missing", "consent:missing")),
		byHolder("a sealed facet", locked, withheld("opaque", "crypto:no-decryption-key")),
		byHolder("a decrypted facet", locked, warned, profileRead).withKeys(clinic.private()),
		byHolder("a proved claim stays at Tier 0", old(claiming(membership)), warned, unbound,
			listed("claimStatuses", doc{"status": "unverified", "tier": 0})),
		byHolder("a manifest that requires Tier 1", old(profiled).With("requiredTrustTier", 1), rejected("trust:tier-unsupported")),
		byHolder("a delegation", old(delegating(delegation)), warned, granted("social.messaging")),
		byHolder("an expired delegation", old(delegating(delegation.With("expiresAt", at(-time.Hour/2)))), rejected("delegation:expired")),
		byHolder("devices have no meaning", m.With("devices", []doc{{"deviceAttestation": 7}}), warned, profileRead, doc{"deviceStatuses": nil}),
		byHolder("a challenge", m, rejected("presentation:missing"), doc{"presentationProofStatus": "missing-required"}).challenged(),
	}
}

func structures() []umVector {
	whole := holder.signs(envelope)
	text := func(name, manifest string, receipt doc) umVector {
		v := shown(name, nil, receipt)
		v.Manifest = manifest
		return v
	}
	// The envelope is the first level.
	nested := func(depth int) doc {
		return envelope.With("x", json.RawMessage(strings.Repeat("[", depth-1)+strings.Repeat("]", depth-1)))
	}
	cbor := text("CBOR-LD", "", unread("unsupported-encoding"))
	cbor.ManifestBase64 = []byte("\xd9\xcb\x1d\x82\x01\xa1\x00\x19\x80\x00") // tag 51997, around [1, {0: 32768}]

	vectors := []umVector{
		byHolder("the least manifest", envelope, accepted, doc{
			"@type": "um:Receipt", "manifestId": manifestID, "signatureCheck": "valid", "freshnessCheck": "fresh", "revocationStatus": "unchecked",
			"effectiveTrustTier": 0, "facetStatuses": []doc{}, "warnings": nil, "processedAt": at(0),
		}),
		byHolder("a receipt with no time", envelope, accepted, doc{"processedAt": nil}).given("omitProcessedAt", true),
		byHolder("a lone context and type",
			merged(envelope, doc{"@context": "https://universalmanifest.net/ns/v0.4", "@type": "um:Manifest"}), accepted),
		byHolder("unknown members", envelope.With("x", doc{"\U0001F511": 1e21, "\ufb33": 0.1}), accepted),
		text("a byte-order mark and CRLF", "\ufeff"+strings.ReplaceAll(string(must(json.MarshalIndent(whole, "", " "))), "\n", "\r\n"), accepted),
		byHolder("10 levels", nested(10), accepted),
		byHolder("11 levels", nested(11), unread("limit-exceeded")),
		byHolder("1,001 items", envelope.With("x", make([]int, 1001)), unread("limit-exceeded")),
		text("not JSON", `{"@id":`, unread("malformed")),
		text("a member twice", `{"manifestVersion":"0.4",`+string(whole.JCS()[1:]), unread("malformed")),
		cbor,
		byHolder("another namespace", envelope.With("@context", []string{"https://other.example/ns"}), misshapen),
		byHolder("another type", envelope.With("@type", []string{"um:Facet"}), misshapen),
		byHolder("an unknown version", envelope.With("manifestVersion", "0.5"), misshapen),
		byHolder("a date with no time", envelope.With("expiresAt", "2030-06-02"), misshapen),
		byHolder("two facets with one id", profiled.With("facets", []doc{facet(profile), facet(profile)}), misshapen),
		byHolder("a consent with no purpose", consenting(consent(profile).Without("purpose")), misshapen),
	}
	for _, member := range []string{"@context", "@id", "@type", "manifestVersion", "subject", "issuedAt", "expiresAt", "signature"} {
		vectors = append(vectors, shown("no "+member, whole.Without(member), misshapen))
	}
	return vectors
}

var forged = rejected("signature:invalid").With("signatureCheck", "invalid")

func signatures() []umVector {
	unsupported := rejected("signature:unsupported-profile").With("signatureCheck", "unsupported-profile")
	// Under the identity, R = the identity and S = 0 verifies any message.
	identity := append([]byte{1}, make([]byte, 31)...)
	weak := keyRole(multikey(ed25519Codec, identity), holder.key)
	anyMessage := doc{"value": b64(append(identity, make([]byte, 32)...)), "publicKeySpkiB64": spki(ed25519.PublicKey(identity))}
	return []umVector{
		shown("a post-quantum signature is ignored",
			holder.signs(envelope).With("postQuantumSignature", doc{"algorithm": "ML-DSA-65", "value": "AAAA"}), accepted),
		shown("a member changed", holder.signs(profiled).With("expiresAt", at(day)), forged),
		shown("an unknown member added", holder.signs(envelope).With("x", 1), forged),
		shown("by another key", outsider.posingAs(holder).signs(envelope), forged),
		shown("padded", holder.signs(envelope, doc{"value": holder.sign(string(envelope.JCS())) + "=="}), forged),
		shown("another algorithm", wallet.owns(envelope, doc{"algorithm": "ES256"}), unsupported),
		shown("another canonicalization", holder.signs(envelope, doc{"canonicalization": "RDFC-1.0"}), unsupported),
		shown("a did:key of small order", weak.owns(envelope, anyMessage.Without("publicKeySpkiB64")), rejected("signature:key-unresolved")),
		shown("an embedded key of small order", webHolder.owns(envelope, anyMessage), forged),
	}
}

func resolutions() []umVector {
	own := merged(accepted, doc{"signatureCheck": "valid", "keyRefResolution": "resolved", "signerAuthorization": "verified"})
	refused := func(code string) doc { return rejected("signature:"+code).With("signatureCheck", "invalid") }
	// The embedded key must not rescue a key that is known to be wrong.
	web, listing := webHolder.owns(envelope, holder.embedded()), webHolder.document("authentication")
	site := holder.named("https://holder.example/keys")
	set := func(r role) doc {
		return doc{"keys": []doc{r.jwk().With("kid", "key-1"), alias.jwk().With("kid", "key-2")}}
	}
	multibase := doc{
		"id": "#key-1", "type": "Multikey", "controller": webHolder.id, "publicKeyMultibase": strings.TrimPrefix(holder.id, "did:key:"),
	}
	return []umVector{
		shown("did:key", holder.inFull().owns(envelope, holder.embedded()), own).given("requireAuthorizedSigner", true),
		shown("did:key with any fragment", holder.owns(envelope), own),
		shown("did:jwk", holder.asJWK().owns(envelope), own),
		shown("did:web", web, own).serving(listing),
		shown("did:web with an embedded Multikey", webHolder.owns(envelope), own).
			serving(doc{"id": webHolder.id, "assertionMethod": []doc{multibase}}),
		shown("a JWK set", site.owns(envelope), own).servingAt(site.id, set(holder)),
		shown("a JWK set with another key", site.owns(envelope), forged).servingAt(site.id, set(outsider)),
		shown("unresolved, with an embedded key", webHolder.owns(profiled, holder.embedded()), profileRead,
			doc{"keyRefResolution": "unresolved", "signerAuthorization": "unverified"}),
		shown("unresolved, with no embedded key", webHolder.owns(envelope), rejected("signature:key-unresolved")),
		shown("substitution under did:key", outsider.posingAs(holder).signs(envelope, outsider.embedded()), refused("key-mismatch")),
		shown("substitution under did:web", outsider.posingAs(webHolder).owns(envelope, outsider.embedded()), refused("key-mismatch")).
			serving(listing),
		shown("a removed key", web, refused("key-unknown")).
			serving(role{webHolder.id, webHolder.id + "#key-2", alias.key}.document("authentication")),
		shown("a key for another relationship", web, refused("key-unknown")).serving(webHolder.document("capabilityDelegation")),
		shown("a revoked key", web, refused("key-revoked")).serving(webHolder.marked("revoked", at(-day))),
		shown("an expired key", web, refused("key-revoked")).serving(webHolder.marked("expires", at(-day))),
		shown("a document that is gone", web, refused("key-revoked")).servingAt(webHolder.id, nil),
		shown("a subject whose document is gone", outsider.signs(envelope.With("subject", webHolder.id)), rejected("signature:key-revoked")).
			servingAt(webHolder.id, nil),
		shown("signed by another party", outsider.signs(envelope), warned, doc{"signatureCheck": "valid", "signerAuthorization": "failed"}),
		shown("signed by another party, where the subject must sign", outsider.signs(envelope), rejected("trust:signer-unauthorized")).
			given("requireAuthorizedSigner", true),
	}
}

func lifetimes() []umVector {
	fresh, expired := accepted.With("freshnessCheck", "fresh"), rejected("freshness:expired").With("freshnessCheck", "expired")
	return []umVector{
		byHolder("expired 60 s ago", envelope.With("expiresAt", at(-60*time.Second)), fresh),
		byHolder("expired 61 s ago", profiled.With("expiresAt", at(-61*time.Second)), expired),
		byHolder("issued 60 s ahead", envelope.With("issuedAt", at(60*time.Second)), fresh),
		byHolder("issued 61 s ahead", envelope.With("issuedAt", at(61*time.Second)),
			rejected("freshness:not-yet-valid"), doc{"freshnessCheck": "stale"}),
		byHolder("expired in another time zone", envelope.With("expiresAt", "2030-06-01T17:00:00+05:30"), expired),
		byHolder("expired by the context's clock", envelope, expired).given("now", at(day)),
		byHolder("issued after it expires", merged(envelope, doc{"issuedAt": at(time.Second), "expiresAt": at(0)}),
			rejected("structure:invalid"), doc{"signatureCheck": "valid"}),
	}
}

func statusChecks() []umVector {
	m := holder.signs(profiled, doc{"statusRef": "https://status.example/1"})
	is := func(status string) doc { return doc{"revocationStatus": status} }
	return []umVector{
		shown("active, as required", m, accepted, is("active"), profileRead).knowing(manifestID, "active").given("requireActiveStatus", true),
		shown("suspended", m, warned, is("suspended"), warning("status:suspended"), profileRead).knowing(manifestID, "suspended"),
		shown("revoked", m, rejected("status:revoked"), is("revoked")).knowing(manifestID, "revoked"),
		byHolder("revoked, with its statusRef stripped", profiled, rejected("status:revoked"), is("revoked")).knowing(manifestID, "revoked"),
		shown("unchecked", m, warned, is("unchecked"), doc{"revocationReason": "um:reason:status:offline"}, profileRead),
		shown("unchecked, where it must be active", m, rejected("status:active-required"), is("unchecked")).given("requireActiveStatus", true),
		shown("suspended, where it must be active", m, rejected("status:active-required"), is("suspended")).
			knowing(manifestID, "suspended").given("requireActiveStatus", true),
	}
}

package main

import (
	"slices"
	"time"
)

// The flags of WebAuthn's authenticator data.
const userPresent, userVerified, backupEligible = 0x01, 0x04, 0x08

// sees is r's plain attestation that the holder was present this long ago.
func (r role) sees(ago time.Duration) doc {
	return doc{
		"proofType": "platform-signature", "attester": r.id, "attestedAt": at(-ago), "validUntil": at(time.Hour),
		"proofValue": r.sign(holder.id + at(-ago)),
	}
}

// response is an assertion that the holder is present now, with these changes to its client data.
func (r role) response(flags byte, changes ...doc) doc {
	client := merged(doc{"type": "webauthn.get", "challenge": b64(digest([]byte(holder.id + at(0)))), "origin": venue}, merged(changes...)).
		JCS()
	data := append(digest([]byte("venue.example")), flags, 0, 0, 0, 1)
	return doc{"clientDataJSON": b64(client), "authenticatorData": b64(data), "signature": b64(r.signDER(slices.Concat(data, digest(client))))}
}

func (r role) asserts(response doc) doc {
	return merged(r.sees(0), doc{"proofType": "webauthn-uv", "proofValue": b64(response.JCS())})
}

var touched = passkey.asserts(passkey.response(userPresent | userVerified))

// floored is a manifest whose only facet has this floor.
func floored(floor, attestation doc) doc {
	return offering(merged(facet(profile), floor)).With("livenessAttestation", attestation)
}

func atLeast(class string) doc { return doc{"requiredLiveness": doc{"minFreshness": class}} }

var verifiedUser = doc{"requiredLiveness": doc{"minFreshness": "live", "userVerified": true}}

// witnessed presents m to an evaluator that trusts the attester of its liveness.
func witnessed(name string, m doc, receipt ...doc) umVector {
	return byHolder(name, m, receipt...).listing("trustedAuthenticators", m["livenessAttestation"].(doc).Text("attester"))
}

func presence(class, proof string, more ...doc) doc {
	return doc{"livenessStatus": merged(doc{"freshnessClass": class, "proofStatus": proof}, merged(more...))}
}

// below is the receipt of a manifest whose only facet is below its floor.
func below(code string, more ...doc) doc {
	return merged(rejected(code), facetsAre(merged(facetIs(profile, "assuranceInsufficient", code), merged(more...))))
}

var (
	floorMet = merged(accepted, profileRead)
	tooStale = below("trust:liveness-insufficient")
)

func livenesses() []umVector {
	aged := func(name, floor string, ago time.Duration, class string, receipt doc) umVector {
		return witnessed(name, floored(atLeast(floor), platform.sees(ago)), receipt, presence(class, "verified"))
	}
	now, anyAge := platform.sees(0), atLeast("stale")
	failed := doc{"livenessStatus": doc{"proofStatus": "failed"}}
	return []umVector{
		aged("live at 60 s", "live", 60*time.Second, "live", floorMet),
		aged("recent at 61 s", "live", 61*time.Second, "recent", tooStale),
		aged("recent at 4 h", "recent", 4*time.Hour, "recent", floorMet),
		aged("stale after 4 h", "recent", 4*time.Hour+time.Second, "stale", tooStale),
		aged("stale, which is enough", "stale", day, "stale", floorMet),
		witnessed("past validUntil", floored(anyAge, platform.sees(30*time.Second).With("validUntil", at(-time.Second))),
			tooStale, doc{"livenessStatus": doc{"freshnessClass": "unknown"}}),
		witnessed("from the future", floored(anyAge, platform.sees(-10*time.Minute)), tooStale,
			doc{"livenessStatus": doc{"freshnessClass": "unknown"}}),
		witnessed("ES256", floored(atLeast("live"), passkey.sees(0).With("method", "pin")), floorMet,
			presence("live", "verified", doc{"method": "pin"})),
		byHolder("by the subject", floored(anyAge, holder.sees(0).Without("attester")), floorMet).listing("trustedAuthenticators", holder.id),
		byHolder("by the subject, who is not trusted", floored(anyAge, holder.sees(0).Without("attester")),
			tooStale, presence("live", "unverified", because("trust:party-untrusted"))),
		byHolder("an untrusted attester", floored(anyAge, now), tooStale, presence("live", "unverified", because("trust:party-untrusted"))).
			listing("trustedAuthenticators", passkey.id),
		witnessed("forged", floored(anyAge, outsider.posingAs(platform).sees(0)), tooStale, failed),
		witnessed("of another subject", floored(anyAge, now.With("proofValue", platform.sign(outsider.id+at(0)))), tooStale, failed),
		witnessed("user verification that is only stated", floored(verifiedUser, now.With("userVerified", true)), tooStale),
		byHolder("none, beside a facet with no floor", offering(facet(profile), merged(facet(health), anyAge)),
			partial, presence("unknown", "absent"),
			facetsAre(facetRead(profile), facetIs(health, "assuranceInsufficient", "trust:liveness-insufficient"))),
		byHolder("consent comes before the floor", offering(merged(facet(profile), anyAge)).Without("consents"),
			withheld("consent-missing", "consent:missing")),
		byHolder("a floor of unknown", floored(atLeast("unknown"), now), misshapen),
	}
}

func assertions() []umVector {
	const both = userPresent | userVerified
	passes := func(name string, r role, response doc) umVector {
		return witnessed(name, floored(verifiedUser, r.asserts(response)), floorMet, presence("live", "verified", doc{"userVerified": true}))
	}
	fails := func(name string, response doc) umVector {
		return witnessed(name, floored(atLeast("stale"), passkey.asserts(response)), tooStale,
			doc{"livenessStatus": doc{"proofStatus": "failed"}})
	}
	sound, presentOnly := passkey.response(both), passkey.response(userPresent)
	return []umVector{
		passes("ES256", passkey, sound).listing("webAuthnOrigins", venue),
		passes("Ed25519", platform, platform.response(both)),
		passes("a whole PublicKeyCredential", passkey, doc{"id": "AQID", "rawId": "AQID", "type": "public-key", "response": sound}),
		passes("a challenge that is not hashed", passkey, passkey.response(both, doc{"challenge": b64([]byte(holder.id + at(0)))})),
		witnessed("user verification that is only stated", floored(verifiedUser, passkey.asserts(presentOnly).With("userVerified", true)),
			tooStale, doc{"livenessStatus": doc{"proofStatus": "failed"}}),
		byHolder("an untrusted authenticator", floored(verifiedUser, touched), tooStale,
			presence("live", "unverified", because("trust:party-untrusted"))),
		fails("no user present", passkey.response(userVerified)),
		fails("a flag set after signing", presentOnly.With("authenticatorData", sound["authenticatorData"])),
		fails("another key", wallet.response(both)),
		fails("another challenge", passkey.response(both, doc{"challenge": b64(digest([]byte(holder.id + at(-day))))})),
		fails("a registration", passkey.response(both, doc{"type": "webauthn.create"})),
		fails("the origin of another relying party", passkey.response(both, doc{"origin": acme})),
		fails("another origin", sound).listing("webAuthnOrigins", acme),
	}
}

func assurances() []umVector {
	needs := func(class string, attestation doc) doc {
		return floored(doc{"requiredAssuranceClass": class}, attestation)
	}
	found := func(class string, met bool) doc {
		return doc{"assuranceStatus": doc{"assertedClass": class, "met": met}}
	}
	reaches := func(class string) doc {
		return merged(accepted, facetsAre(merged(facetRead(profile), found(class, true))))
	}
	only := func(class string) doc { return below("trust:assurance-insufficient", found(class, false)) }
	onDevice := func(name string, attestation, credential, receipt doc) umVector {
		m := needs("hardware-bound", attestation).With("devices", []doc{device(maker.jwt(credential))})
		return witnessed(name, m, receipt).listing("trustedManufacturers", maker.id)
	}
	ofPasskey := maker.payload(passkey.id, model)
	return []umVector{
		byHolder("software", offering(facet(profile).With("requiredAssuranceClass", "software")), floorMet),
		witnessed("hardware-uv", needs("hardware-uv", touched), reaches("hardware-uv")),
		witnessed("a plain signature is software", needs("hardware-uv", platform.sees(0).With("userVerified", true)), only("software")),
		byHolder("an untrusted authenticator is software", needs("hardware-uv", touched), only("software")),
		onDevice("hardware-bound", touched, ofPasskey, reaches("hardware-bound")),
		onDevice("hardware-bound, by cnf", touched, maker.payload(deviceID, model).With("cnf", doc{"jwk": passkey.jwk()}),
			reaches("hardware-bound")),
		onDevice("a key that may be backed up", passkey.asserts(passkey.response(userPresent|userVerified|backupEligible)),
			ofPasskey, only("hardware-uv")),
		onDevice("a device with another key", touched, maker.payload(wallet.id, model), only("hardware-uv")),
		onDevice("an untrusted manufacturer", touched, ofPasskey, only("hardware-uv")).listing("trustedManufacturers", issuer.id),
		byHolder("the caller's finding", offering(facet(profile).With("requiredAssuranceClass", "hardware-uv")), reaches("hardware-bound")).
			given("presentedAssuranceClass", "hardware-bound"),
		witnessed("the caller's lower finding", needs("hardware-uv", touched), only("software")).given("presentedAssuranceClass", "software"),
		byHolder("an unknown class", needs("hardware", touched), misshapen),
	}
}

func windows() []umVector {
	window := merged(consent(profile),
		doc{"scope": []string{"read", "unlock.window"}, "unlockWindowFacets": []string{profile}, "grantedAt": at(-5 * time.Minute)})
	// The window is anchored on the profile, so only its list bears on the locked facet.
	opening := func(changes doc, grants ...doc) doc {
		m := consenting(append(grants, merged(window, doc{"unlockWindowFacets": []string{profile, health}}, changes))...)
		return merged(m, doc{"facets": []doc{facet(profile), merged(facet(health), atLeast("live"))}, "livenessAttestation": platform.sees(0)})
	}
	asked := func(name string, m, receipt doc) umVector {
		return shown(name, answered(m), receipt).challenged().listing("trustedAuthenticators", platform.id)
	}
	healthIs := func(status, code string) doc { return facetsAre(facetRead(profile), facetIs(health, status, code)) }
	open := merged(accepted, healthIs("processed", ""))
	closed := merged(partial, healthIs("assuranceInsufficient", "trust:unlock-window-closed"))
	lapsed := facetsAre(facetIs(profile, "consent-denied", "consent:expired"),
		facetIs(health, "assuranceInsufficient", "trust:unlock-window-closed"))
	anchored := func(w doc) doc {
		return floored(atLeast("live"), platform.sees(0)).With("consents", consenting(w)["consents"])
	}
	grant := consent(health)
	return []umVector{
		asked("open", opening(doc{"idleLifetime": "PT10M", "absoluteLifetime": "PT12H"}, grant), open),
		witnessed("no challenge", opening(nil, grant), closed),
		asked("expired", opening(doc{"expiresAt": at(-2 * time.Minute)}, grant), lapsed),
		asked("past its idle lifetime", opening(doc{"idleLifetime": "PT2M"}, grant), closed),
		asked("past its absolute lifetime", opening(doc{"absoluteLifetime": "PT2M"}, grant), closed),
		asked("lockOnSleep, which is kept", opening(doc{"lockOnSleep": true}, grant), open).listing("enforcedConditions", "lockOnSleep"),
		asked("lockOnSleep, which is not", opening(doc{"lockOnSleep": true}, grant), closed),
		asked("it is no consent", opening(nil), healthIs("consent-missing", "consent:missing")),
		asked("it lowers no floor", opening(nil, grant).With("livenessAttestation", platform.sees(5*time.Minute)),
			healthIs("assuranceInsufficient", "trust:liveness-insufficient")),
		asked("no list of facets", anchored(window.Without("unlockWindowFacets")), below("trust:unlock-window-closed")),
		asked("an anchor that is not in the list", anchored(window.With("unlockWindowFacets", []string{health})),
			below("trust:unlock-window-closed")),
	}
}

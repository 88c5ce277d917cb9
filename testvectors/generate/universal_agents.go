package main

import "time"

const deviceID, delegationID = "urn:um:device:1", "urn:um:pointer:1"

var model = doc{"deviceClass": "xr-headset", "modelHash": "sha256:00ff"}

func device(attestation any) doc {
	if token, isJWT := attestation.(string); isJWT {
		attestation = compact(token)
	}
	return doc{"@id": deviceID, "@type": "um:Device", "deviceAttestation": model.With("attestation", attestation)}
}

func devices() []umVector {
	is := func(name string, entry doc, status doc) umVector {
		return byHolder(name, envelope.With("devices", []doc{entry}), listed("deviceStatuses", status.With("deviceId", deviceID))).
			listing("trustedManufacturers", maker.id)
	}
	payload := maker.payload(deviceID, model)
	verified, failed := entry("verified", ""), entry("failed", "trust:claimproof-failed")
	bare := doc{"@id": deviceID, "@type": "um:Device", "deviceCapability": doc{"sensors": []string{"depth"}}}
	return []umVector{
		is("a JWT", device(maker.jwt(payload)), verified),
		is("Data Integrity", device(maker.secures(maker.credential(deviceID, model))), verified),
		is("an untrusted manufacturer", device(outsider.jwt(outsider.payload(deviceID, model))), entry("unverified", "trust:party-untrusted")),
		is("forged", device(outsider.posingAs(maker).jwt(payload)), failed),
		is("another model", device(maker.jwt(maker.payload(deviceID, model.With("modelHash", "sha256:ff00")))), failed),
		is("another device", device(maker.jwt(maker.payload("urn:um:device:2", model))), failed),
		is("revoked", device(maker.jwt(payload)), entry("failed", "status:revoked")).knowing(credentialID, "revoked"),
		is("a TPM quote", device(doc{"fmt": "tpm", "quote": "AAAA"}), entry("unverified", "trust:claimproof-unsupported")),
		is("capabilities alone", bare, entry("unverified", "trust:self-asserted")),
	}
}

var delegation = doc{
	"@id": delegationID, "@type": "um:agentDelegation", "delegateType": "ai-agent", "delegatedBy": holder.id, "delegateId": delegate.id,
	"delegatedAt": at(-time.Hour), "expiresAt": at(time.Hour), "scope": []string{"social.messaging"},
}

func delegating(pointer doc) doc { return envelope.With("pointers", []doc{pointer}) }

func granted(scopes ...string) doc {
	return listed("delegationStatuses",
		doc{"pointerRef": delegationID, "delegateId": delegate.id, "status": "verified", "grantedScopes": scopes})
}

func delegations() []umVector {
	scoped := func(scopes ...string) doc { return delegating(delegation.With("scope", scopes)) }
	nothing := func(code string) doc {
		return listed("delegationStatuses", because(code).With("grantedScopes", []string{}))
	}
	core := []string{
		"spatial.session", "spatial.navigation", "social.messaging", "social.presence", "commerce.transaction", "identity.attestation",
	}
	const custom = "com.example.book"
	fromWeb := webHolder.owns(delegating(delegation.With("delegatedBy", webHolder.id)), holder.embedded())
	return []umVector{
		byHolder("the six core scopes", scoped(core...), accepted, granted(core...)),
		byHolder("an unknown scope", scoped(custom, "social.presence"), warned, warning("delegation:unrecognized-scope"),
			listed("delegationStatuses", doc{"grantedScopes": []string{"social.presence"}, "unrecognizedScopes": []string{custom}})),
		byHolder("a scope that the context adds", scoped(custom), accepted, granted(custom)).listing("delegationScopes", custom),
		byHolder("no scope", delegating(delegation.Without("scope")), warned, warning("delegation:empty-scope"), nothing("")),
		byHolder("no delegate", delegating(delegation.Without("delegateId")), nothing("delegation:unattributed")),
		byHolder("not yet granted", delegating(delegation.With("delegatedAt", at(10*time.Minute))), nothing("freshness:not-yet-valid")),
		byHolder("expired", delegating(delegation.With("expiresAt", at(-2*time.Minute))), rejected("delegation:expired")),
		byHolder("by another party", delegating(delegation.With("delegatedBy", outsider.id)), misshapen),
		shown("signed by another party", outsider.signs(delegating(delegation)), nothing("trust:signer-unauthorized")),
		shown("a key for capabilityDelegation", fromWeb, accepted, granted("social.messaging")).
			serving(webHolder.document("authentication", "capabilityDelegation")),
		shown("a key for authentication alone", fromWeb, nothing("trust:signer-unauthorized")).serving(webHolder.document("authentication")),
	}
}

func actors() []umVector {
	executor := doc{"type": "agent", "delegateId": delegate.id, "delegationRef": delegationID}
	run := func(by doc) doc {
		return delegating(delegation).With("actorState", doc{"principal": holder.id, "executor": by})
	}
	is := func(status doc) doc { return doc{"actorStatus": status} }
	return []umVector{
		byHolder("an agent with a delegation", run(executor), accepted,
			is(doc{"executor": "agent", "delegateId": delegate.id, "status": "verified", "grantedScopes": []string{"social.messaging"}})),
		byHolder("an agent with none", run(executor.Without("delegationRef")).Without("pointers"),
			warned, warning("delegation:executor-unauthorized"), is(doc{"status": "failed", "grantedScopes": nil})),
		byHolder("no executor, where a human is required", envelope.With("actorState", doc{"principal": holder.id}),
			accepted, is(doc{"executor": "human"})).given("requireHuman", true),
		byHolder("an agent, where a human is required", run(executor), rejected("delegation:human-required")).given("requireHuman", true),
		byHolder("a hybrid, where a human is required", run(executor.With("type", "hybrid")), rejected("delegation:human-required")).
			given("requireHuman", true),
		byHolder("another principal", envelope.With("actorState", doc{"principal": outsider.id}), misshapen),
		byHolder("another agent's delegation", run(executor.With("delegateId", outsider.id)), rejected("delegation:executor-unauthorized")),
		byHolder("a delegation that is not there", run(executor).Without("pointers"), rejected("delegation:executor-unauthorized")),
		byHolder("an agent with no id", run(doc{"type": "agent"}), misshapen),
	}
}

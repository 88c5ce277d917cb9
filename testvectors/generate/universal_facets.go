package main

import (
	"fmt"
	"time"
)

const profile, health = "urn:um:facet:profile", "urn:um:facet:health"

func entityOf(id string) doc {
	return doc{"@id": id + ":1", "@type": []string{"um:Entity"}, "n": len(id)}
}

func facet(id string) doc { return doc{"@id": id, "@type": "um:Facet", "entity": entityOf(id)} }

func consent(facetID string) doc {
	return doc{
		"@type": "um:Consent", "facetRef": facetID, "scope": []string{"read"}, "purpose": "check-in",
		"grantedAt": at(-time.Hour), "expiresAt": at(time.Hour),
	}
}

// offering is a manifest with these facets, and a consent for each.
func offering(facets ...doc) doc {
	var all []doc
	for _, f := range facets {
		all = append(all, consent(f.Text("@id")))
	}
	return consenting(all...).With("facets", facets)
}

// consenting is a manifest with the profile, and these consents.
func consenting(all ...doc) doc {
	var numbered []doc
	for i, each := range all {
		numbered = append(numbered, each.With("@id", fmt.Sprint("urn:um:consent:", i)))
	}
	return merged(envelope, doc{"facets": []doc{facet(profile)}, "consents": numbered})
}

var (
	profiled    = offering(facet(profile))
	profileRead = facetsAre(facetRead(profile))
)

func facetIs(id, status, code string) doc { return entry(status, code).With("facetId", id) }

func facetRead(id string) doc { return facetIs(id, "processed", "") }

func facetsAre(entries ...doc) doc { return listed("facetStatuses", entries...) }

// withheld is the receipt of a manifest whose only facet, the profile, is not read.
func withheld(status, code string) doc {
	return merged(partial, facetsAre(facetIs(profile, status, code)))
}

func denied(status string) doc {
	return merged(withheld("consent-denied", "consent:"+status), listed("consentStatuses", doc{"status": status}))
}

func projections() []umVector {
	both := offering(facet(profile), facet(health))
	return []umVector{
		byHolder("every facet", both, accepted, facetsAre(facetRead(profile), facetRead(health))),
		byHolder("one that is requested", both, accepted,
			facetsAre(facetRead(profile), facetIs(health, "not-projected", "projection:not-requested"))).listing("requestedFacets", profile),
		byHolder("one that is not presented", profiled,
			facetsAre(facetRead(profile), facetIs(health, "not-projected", "projection:not-presented"))).
			listing("requestedFacets", profile, health),
		byHolder("none of a rejected manifest", profiled.With("requiredTrustTier", 1),
			rejected("trust:tier-unmet"), facetsAre(facetIs(profile, "not-projected", "projection:manifest-rejected"))),
		byHolder("an unknown pointer", delegating(doc{"@type": "homepage", "target": "https://holder.example"}),
			accepted, listed("unprocessedEntries", doc{"kind": "pointer", "type": "homepage"})),
	}
}

func consents() []umVector {
	grant, read := consent(profile), merged(accepted, profileRead)
	having := func(member string, value any) doc { return consenting(grant.With(member, value)) }
	scoped := func(scope ...string) doc { return having("scope", scope) }
	conditional := having("conditions", []string{"offline-only", "no-sharing"})
	status := func(s string) doc { return doc{"status": s} }
	const gaze, region = "sensor.eye.gaze.raw", "sensor.eye.gaze.roi-derived"
	return []umVector{
		byHolder("for the purpose", profiled, read,
			listed("consentStatuses", doc{"facetId": profile, "consentRef": "urn:um:consent:0", "status": "valid", "onlyForPurpose": nil})).
			given("intendedPurpose", "check-in"),
		byHolder("no purpose stated", profiled, read, listed("consentStatuses", doc{"status": "valid", "onlyForPurpose": "check-in"})),
		byHolder("another purpose", profiled, denied("purpose-mismatch")).given("intendedPurpose", "Check-in"),
		byHolder("none", profiled.Without("consents"), withheld("consent-missing", "consent:missing")),
		byHolder("one of two withdrawn", consenting(grant, grant.With("withdrawnAt", at(-time.Minute))),
			denied("withdrawn"), listed("consentStatuses", status("valid"), status("withdrawn"))),
		byHolder("a withdrawal that is dated ahead", having("withdrawnAt", at(time.Minute*5)), denied("withdrawn")),
		byHolder("one operation of two", profiled, denied("scope-mismatch")).listing("intendedScope", "read", "cache"),
		byHolder("no reading", scoped("display"), denied("scope-mismatch")),
		byHolder("not yet granted", having("grantedAt", at(5*time.Minute)), denied("expired")),
		byHolder("expiring this instant", having("expiresAt", at(0)), denied("expired")),
		byHolder("conditions that are kept", conditional, read).listing("enforcedConditions", "no-sharing", "offline-only"),
		byHolder("one condition of two", conditional, denied("condition-violated")).listing("enforcedConditions", "offline-only"),
		byHolder("a sensor's derivation", scoped(region), read).listing("intendedScope", region),
		byHolder("a raw signal, for a derivation", scoped(gaze), denied("scope-mismatch")).listing("intendedScope", region),
		byHolder("a raw signal that implies it", scoped(gaze), read).listing("intendedScope", region).given("rawImpliesDerived", true),
		byHolder("a derivation never implies the raw signal", scoped(region), denied("scope-mismatch")).
			listing("intendedScope", gaze).given("rawImpliesDerived", true),
		byHolder("another raw signal", scoped("sensor.hand.pose.raw"), denied("scope-mismatch")).
			listing("intendedScope", region).given("rawImpliesDerived", true),
	}
}

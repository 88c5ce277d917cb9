package shape

import (
	"errors"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/jwe"
)

// EncryptionProfile marks a facet whose entity is a JWE.
const EncryptionProfile = "jwe-inline-v1"

// The values of the two minimums (floors) that a facet can require, weakest
// first.
var (
	Freshness = []string{"stale", "recent", "live"}
	Assurance = []string{"software", "hardware-uv", "hardware-bound"}
)

// A Facet is one part of a manifest's payload.
type Facet struct {
	Doc      ijson.Object
	ID, Name string
	Tier     int
	// Sealed is the entity of an encrypted facet.
	Sealed *jwe.Message
	// Liveness and Assurance are the minimums that the facet requires, or zero.
	Liveness  LivenessFloor
	Assurance string
}

// A LivenessFloor is a facet's requiredLiveness member.
type LivenessFloor struct {
	Freshness    string
	UserVerified bool
}

func (m *Manifest) readFacet(f *ijson.Fields) Facet {
	facet := Facet{Doc: f.Object, ID: ijson.Text(f, "@id", syntax.NonEmpty), Name: f.Text("name"), Tier: m.readTier(f)}
	ijson.Value(f, "@type", typed("um:Facet"))
	allow(f, "ref")
	for _, name := range []string{"name", "description"} {
		if f.Get(name).Kind() != '{' { // a language map
			allow(f, name)
		}
	}
	switch kind := f.Get("entity").Kind(); {
	case f.Has("encryptionProfile"):
		ijson.Text(f, "encryptionProfile", syntax.OneOf(EncryptionProfile))
		facet.Sealed = ijson.Value(f, "entity", ijson.Nested(jwe.Read))
	case f.Has("entity") && kind != '{' && kind != '"' && kind != 'n':
		f.Fail("entity", errors.New("want an object"))
	}
	// A floor can only withhold a facet, so it is enforced in a v0.3 manifest
	// too.
	facet.Liveness = ijson.Optional(f, "requiredLiveness", ijson.Nested(readLivenessFloor))
	facet.Assurance = ijson.OptionalText(f, "requiredAssuranceClass", syntax.OneOf(Assurance...))
	return facet
}

func readLivenessFloor(f *ijson.Fields) LivenessFloor {
	f.Only(errors.New("is not a member of this closed object"), "minFreshness", "userVerified")
	return LivenessFloor{
		Freshness:    ijson.Text(f, "minFreshness", syntax.OneOf(Freshness...)),
		UserVerified: ijson.Optional(f, "userVerified", ijson.Bool),
	}
}

// A Consent permits operations on a facet, for a purpose and a time.
type Consent struct {
	Doc                   ijson.Object
	ID, FacetRef, Purpose string
	Scope, Conditions     []string
	GrantedAt, ExpiresAt  time.Time
	Withdrawn             bool
	// WindowFacets are the facets that the consent unlocks, if it is an unlock
	// window.
	WindowFacets []string
}

func readConsent(f *ijson.Fields) Consent {
	ijson.Value(f, "@type", typed("um:Consent"))
	allow(f, "grantor")
	return Consent{
		Doc:          f.Object,
		ID:           ijson.Text(f, "@id", syntax.NonEmpty),
		FacetRef:     ijson.Text(f, "facetRef", syntax.NonEmpty),
		Scope:        atLeast(1, f, "scope"),
		Purpose:      ijson.Text(f, "purpose", syntax.NonEmpty),
		GrantedAt:    ijson.Text(f, "grantedAt", syntax.Time),
		ExpiresAt:    ijson.Text(f, "expiresAt", syntax.Time),
		Withdrawn:    optionalTime(f, "withdrawnAt") != nil,
		Conditions:   ijson.OptionalList(f, "conditions", maxItems, ijson.TextItem(syntax.AnyText)),
		WindowFacets: Words(f, "unlockWindowFacets"),
	}
}

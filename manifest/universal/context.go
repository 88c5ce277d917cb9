package universal

import (
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// highestTier is the last that has a finished wire profile.
const highestTier = 1

// A Context says what the evaluator wants of one manifest, and whom it trusts.
// The zero Context reads every facet that has consent, and trusts nobody.
type Context struct {
	// Now, unless zero, replaces the evaluator's clock.
	Now time.Time `json:"now,omitzero"`
	// OmitProcessedAt leaves the time out of the receipt.
	OmitProcessedAt bool `json:"omitProcessedAt,omitzero"`

	// VerifierChallenge is a nonce, used once, that the presenter must have
	// signed together with VerifierAudience.
	VerifierChallenge string `json:"verifierChallenge,omitzero"`
	VerifierAudience  string `json:"verifierAudience,omitzero"`

	// RequiredSubject, if set, is whom the manifest must be about.
	RequiredSubject string `json:"requiredSubject,omitzero"`

	// MaxSupportedTrustTier can lower the highest tier that is verified, which is 1.
	MaxSupportedTrustTier *int `json:"maxSupportedTrustTier,omitzero"`
	// The manifest is rejected unless it reaches RequiredTrustTier, is signed by
	// a key of its subject, is known to be active, and is operated by no agent.
	RequiredTrustTier       int  `json:"requiredTrustTier,omitzero"`
	RequireAuthorizedSigner bool `json:"requireAuthorizedSigner,omitzero"`
	RequireActiveStatus     bool `json:"requireActiveStatus,omitzero"`
	RequireHuman            bool `json:"requireHuman,omitzero"`

	// RequestedFacets, unless nil, are the ids of the only facets to process.
	RequestedFacets []string `json:"requestedFacets,omitzero"`
	// IsolatedFacets must share no recipient and no iv.
	IsolatedFacets []string `json:"isolatedFacets,omitzero"`
	// IntendedScope is the operations that a consent must allow; "read" by default.
	IntendedScope []string `json:"intendedScope,omitzero"`
	// IntendedPurpose must be that of each consent. Without one, the receipt
	// names the purposes that the evaluator is held to.
	IntendedPurpose string `json:"intendedPurpose,omitzero"`
	// EnforcedConditions are the conditions of consent that the caller will keep.
	EnforcedConditions []string `json:"enforcedConditions,omitzero"`
	// RawImpliesDerived lets consent to a sensor's raw signal cover its derivations.
	RawImpliesDerived bool `json:"rawImpliesDerived,omitzero"`
	// PresentedAssuranceClass is the caller's own finding. Without it, the class
	// is found from the liveness and device attestations.
	PresentedAssuranceClass string `json:"presentedAssuranceClass,omitzero"`

	// ClaimTypes adds to the recognized types of claim. If a type has values, a
	// credential must be of one of those types to back it.
	ClaimTypes map[string][]string `json:"claimTypes,omitzero"`
	// TrustedIssuers, unless nil, are the only issuers whose claims are verified.
	TrustedIssuers []string `json:"trustedIssuers,omitzero"`
	// AuthoritativeIssuers lists those for each category, or type of claim.
	AuthoritativeIssuers map[string][]string `json:"authoritativeIssuers,omitzero"`
	// HighImpactCategories, unless nil, replaces the built-in list.
	HighImpactCategories []string `json:"highImpactCategories,omitzero"`
	// Only these may attest a cross-DID binding, a person's presence, and a device.
	TrustedAttesters      []string `json:"trustedAttesters,omitzero"`
	TrustedAuthenticators []string `json:"trustedAuthenticators,omitzero"`
	TrustedManufacturers  []string `json:"trustedManufacturers,omitzero"`
	// WebAuthnOrigins, unless nil, are the only ones where presence may be attested.
	WebAuthnOrigins []string `json:"webAuthnOrigins,omitzero"`
	// DelegationScopes adds to the six core scopes of agent delegation.
	DelegationScopes []string `json:"delegationScopes,omitzero"`
}

// ParseContext reads a context from JSON. An unknown member is an error, since
// a misspelt demand would otherwise be no demand.
func ParseContext(data []byte) (Context, error) { return ijson.Read(data, readContext) }

func readContext(f *ijson.Fields) Context {
	var names []string
	known := func(name string) string {
		names = append(names, name)
		return name
	}
	text := func(name string) string { return ijson.OptionalText(f, known(name), syntax.NonEmpty) }
	flag := func(name string) bool { return ijson.Optional(f, known(name), ijson.Bool) }
	words := func(name string) []string { return shape.Words(f, known(name)) }
	table := func(name string) map[string][]string { return ijson.Optional(f, known(name), ijson.Nested(readTable)) }
	c := Context{
		Now:                     ijson.OptionalText(f, known("now"), parseClock),
		OmitProcessedAt:         flag("omitProcessedAt"),
		VerifierChallenge:       text("verifierChallenge"),
		VerifierAudience:        text("verifierAudience"),
		RequiredSubject:         text("requiredSubject"),
		RequiredTrustTier:       ijson.Optional(f, known("requiredTrustTier"), shape.Tier),
		RequireAuthorizedSigner: flag("requireAuthorizedSigner"),
		RequireActiveStatus:     flag("requireActiveStatus"),
		RequireHuman:            flag("requireHuman"),
		RequestedFacets:         words("requestedFacets"),
		IsolatedFacets:          words("isolatedFacets"),
		IntendedScope:           words("intendedScope"),
		IntendedPurpose:         text("intendedPurpose"),
		EnforcedConditions:      words("enforcedConditions"),
		RawImpliesDerived:       flag("rawImpliesDerived"),
		PresentedAssuranceClass: ijson.OptionalText(f, known("presentedAssuranceClass"), syntax.OneOf(shape.Assurance...)),
		ClaimTypes:              table("claimTypes"),
		TrustedIssuers:          words("trustedIssuers"),
		AuthoritativeIssuers:    table("authoritativeIssuers"),
		HighImpactCategories:    words("highImpactCategories"),
		TrustedAttesters:        words("trustedAttesters"),
		TrustedAuthenticators:   words("trustedAuthenticators"),
		TrustedManufacturers:    words("trustedManufacturers"),
		WebAuthnOrigins:         words("webAuthnOrigins"),
		DelegationScopes:        words("delegationScopes"),
	}
	if name := known("maxSupportedTrustTier"); f.Has(name) {
		c.MaxSupportedTrustTier = new(ijson.Value(f, name, shape.Tier))
	}
	f.Only(errors.New("is not a member of an evaluation context"), names...)
	return c
}

func parseClock(s string) (time.Time, error) {
	t, err := syntax.Time(s)
	if err == nil && t.IsZero() {
		err = errors.New("want a later time")
	}
	return t, err
}

func readTable(f *ijson.Fields) map[string][]string {
	table := map[string][]string{}
	for name, list := range f.All() {
		// One object for each, as a search of the whole would take quadratic time.
		entry := &ijson.Fields{Object: ijson.Object{}.With("list", list)}
		if table[name] = shape.Words(entry, "list"); entry.Err() != nil {
			f.Fail(fmt.Sprintf("%.80q", name), errors.New("want an array of strings"))
		}
	}
	return table
}

// maxTier is the highest tier that this evaluation can reach.
func (x *evaluation) maxTier() int {
	if x.m.Version == shape.V03 {
		return 0 // it has no holder binding (T1.6.4)
	}
	if limit := x.context.MaxSupportedTrustTier; limit != nil {
		return max(0, min(*limit, highestTier))
	}
	return highestTier
}

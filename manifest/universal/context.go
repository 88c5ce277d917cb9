package universal

import (
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// highestTier is the highest trust tier for which the specification has a
// finished wire profile.
const highestTier = 1

// A Context has the options for evaluating one manifest: what the evaluator
// requires of it, and whom the evaluator trusts. The zero Context processes
// every facet that has consent, and has no trusted attesters, authenticators or
// manufacturers. It does not restrict the issuers of claims: see
// TrustedIssuers.
type Context struct {
	// Now, unless zero, replaces the evaluator's clock.
	Now time.Time `json:"now,omitzero"`
	// OmitProcessedAt leaves the time out of the receipt.
	OmitProcessedAt bool `json:"omitProcessedAt,omitzero"`

	// VerifierChallenge is a single-use nonce that the presenter must have
	// signed, together with VerifierAudience, which identifies the verifier. It
	// is the defence against replay.
	VerifierChallenge string `json:"verifierChallenge,omitzero"`
	VerifierAudience  string `json:"verifierAudience,omitzero"`

	// RequiredSubject, if set, is the subject that the manifest must have.
	RequiredSubject string `json:"requiredSubject,omitzero"`

	// MaxSupportedTrustTier lowers the highest tier that is verified. The default
	// and the maximum are 1.
	MaxSupportedTrustTier *int `json:"maxSupportedTrustTier,omitzero"`
	// RequiredTrustTier rejects a manifest that does not reach this tier.
	RequiredTrustTier int `json:"requiredTrustTier,omitzero"`
	// RequireAuthorizedSigner rejects a manifest that is not signed by a key of
	// its subject.
	RequireAuthorizedSigner bool `json:"requireAuthorizedSigner,omitzero"`
	// RequireActiveStatus rejects a manifest that is not known to be active.
	RequireActiveStatus bool `json:"requireActiveStatus,omitzero"`
	// RequireHuman rejects a manifest whose session is operated by an agent.
	RequireHuman bool `json:"requireHuman,omitzero"`

	// RequestedFacets, unless nil, are the IDs of the only facets to process.
	RequestedFacets []string `json:"requestedFacets,omitzero"`
	// IsolatedFacets are the IDs of facets that must be encrypted, and must share
	// no recipient and no JWE iv with each other.
	IsolatedFacets []string `json:"isolatedFacets,omitzero"`
	// IntendedScope lists the operations that each consent must allow. The
	// default is "read".
	IntendedScope []string `json:"intendedScope,omitzero"`
	// IntendedPurpose must equal the purpose of each consent. If it is empty, the
	// receipt's [ConsentStatus] names the purpose that the caller must keep to.
	IntendedPurpose string `json:"intendedPurpose,omitzero"`
	// EnforcedConditions are the consent conditions that the caller promises to
	// enforce. A consent with any other condition is not valid.
	EnforcedConditions []string `json:"enforcedConditions,omitzero"`
	// RawImpliesDerived lets consent to a sensor's raw signal also cover the
	// signals derived from it.
	RawImpliesDerived bool `json:"rawImpliesDerived,omitzero"`
	// PresentedAssuranceClass is the assurance class that the caller has
	// established itself. If it is empty, the class is derived from the liveness
	// and device attestations.
	PresentedAssuranceClass string `json:"presentedAssuranceClass,omitzero"`

	// ClaimTypes adds to the recognized claim types. Each maps to the credential
	// types that may back such a claim; an empty list allows any.
	ClaimTypes map[string][]string `json:"claimTypes,omitzero"`
	// TrustedIssuers, unless nil, are the only issuers whose claims are verified.
	TrustedIssuers []string `json:"trustedIssuers,omitzero"`
	// AuthoritativeIssuers maps a category, or a claim type, to the issuers whose
	// claims can earn the trust weight "authoritative".
	AuthoritativeIssuers map[string][]string `json:"authoritativeIssuers,omitzero"`
	// HighImpactCategories, unless nil, replaces the built-in list of service
	// categories that need a verified, active categoryAttestation.
	HighImpactCategories []string `json:"highImpactCategories,omitzero"`
	// These list the only parties that may attest a cross-DID binding, a person's
	// presence and a device, respectively.
	TrustedAttesters      []string `json:"trustedAttesters,omitzero"`
	TrustedAuthenticators []string `json:"trustedAuthenticators,omitzero"`
	TrustedManufacturers  []string `json:"trustedManufacturers,omitzero"`
	// WebAuthnOrigins, unless nil, are the only origins at which a WebAuthn
	// liveness attestation may have been made.
	WebAuthnOrigins []string `json:"webAuthnOrigins,omitzero"`
	// DelegationScopes adds to the six core scopes of agent delegation.
	DelegationScopes []string `json:"delegationScopes,omitzero"`
}

// ParseContext parses a context from JSON. An unknown member is an error,
// because a misspelt requirement would otherwise be silently ignored.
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
		// Put each list in an object of its own, because looking each name up in
		// the whole table would take quadratic time.
		entry := &ijson.Fields{Object: ijson.Object{}.With("list", list)}
		table[name] = shape.Words(entry, "list")
		if entry.Err() != nil {
			f.Fail(fmt.Sprintf("%.80q", name), errors.New("want an array of strings"))
		}
	}
	return table
}

// maxTier is the highest tier that this evaluation can reach.
func (x *evaluation) maxTier() int {
	if x.m.Version == shape.V03 {
		return 0 // v0.3 has no holder binding (T1.6.4)
	}
	if limit := x.context.MaxSupportedTrustTier; limit != nil {
		return max(0, min(*limit, highestTier))
	}
	return highestTier
}

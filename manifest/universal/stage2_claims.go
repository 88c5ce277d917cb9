package universal

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// A claim is a claim of the manifest, with the state of its verification.
type claim struct {
	shape.Claim
	status *ClaimStatus
	// backing lists the verified credentials that the claim's voucher issued.
	backing []credential.Credential
}

// voucher returns the party that must have signed the claim's proof.
func (c *claim) voucher() string {
	if c.Type == shape.CrossDIDBinding {
		return c.Attester
	}
	return c.Issuer
}

// verifyClaims is sub-steps 2a and 2d, and step 7 of the verification chain in
// T1.5.2.
func (x *evaluation) verifyClaims() {
	r := &x.Receipt
	r.ClaimStatuses = make([]ClaimStatus, len(x.m.Claims))
	claims := make([]*claim, len(x.m.Claims))
	for i, c := range x.m.Claims {
		r.ClaimStatuses[i] = ClaimStatus{ClaimRef: c.ID, Type: c.Type}
		claims[i] = &claim{Claim: c, status: &r.ClaimStatuses[i]}
		x.verifyClaim(claims[i])
	}
	x.weigh(claims)
	for _, c := range claims {
		if c.Binding.Mode != "" {
			r.HolderBindingStatus = worse(r.HolderBindingStatus, c.status.HolderBindingStatus)
		}
		if c.Type == shape.CrossDIDBinding {
			r.CrossDIDBindingStatus = worse(r.CrossDIDBindingStatus, crossDIDStatus(c))
		}
		if c.status.Status == Verified {
			r.EffectiveTrustTier = max(r.EffectiveTrustTier, c.status.Tier)
			put(&x.Attributes, c.status.ClaimRef, c.backing[0].Attributes.Bytes())
		}
	}
	r.HolderBindingStatus, r.CrossDIDBindingStatus = cmp.Or(r.HolderBindingStatus, Absent), cmp.Or(r.CrossDIDBindingStatus, Absent)
}

func (x *evaluation) verifyClaim(c *claim) {
	s := c.status
	for _, kind := range c.HigherProofs {
		x.noteUnprocessed("proof", kind, s.ClaimRef)
	}
	credentials, proofErr := x.verifyProofs(c)
	bindingErr := x.verifyBinding(c, credentials, proofErr)
	switch ceiling := x.ceiling(c); {
	case c.Tier > ceiling || c.Type == shape.CrossDIDBinding && c.Attester == "":
		s.Status, s.Tier = TrustTierUnsupported, ceiling
		s.Explanation = explain(tierUnsupported.errorf("it needs a tier above %d, the highest at which it could be verified here", ceiling), "")
	case !x.recognizes(c.Type):
		s.Status, s.Explanation = Unprocessable, Explanation{unknownClaimType, "its type is not among the context's claimTypes"}
	default:
		err := mostSevere(x.checkClaimDates(c), proofErr, bindingErr, x.signerError())
		if err == nil {
			err = x.checkBacking(c, credentials)
		}
		s.Status, s.Explanation = classify(err)
		if err == nil {
			s.Tier = 1
		}
	}
}

// ceiling is the highest tier that a claim of this form could reach.
func (x *evaluation) ceiling(c *claim) int {
	if mode := c.Binding.Mode; mode == shape.BBSCommitment || mode == "" && c.Type != shape.CrossDIDBinding {
		return 0
	}
	return x.maxTier()
}

// recognizes reports whether a claim type is known: it is listed in the
// context, defined by the specification, or in one of the two families that the
// specification's examples use.
func (x *evaluation) recognizes(claimType string) bool {
	_, isListed := x.context.ClaimTypes[claimType]
	return isListed || claimType == shape.CrossDIDBinding || slices.Contains(categoryTypes, claimType) ||
		strings.HasPrefix(claimType, "membership.") || strings.HasPrefix(claimType, "personhood.")
}

func (x *evaluation) checkClaimDates(c *claim) error {
	if c.ExpiresAt != nil && x.now.After(c.ExpiresAt.Add(credential.Skew)) {
		return expired.errorf("expiresAt: %s has passed", syntax.FormatTime(*c.ExpiresAt))
	}
	if c.IssuedAt != nil && c.IssuedAt.After(x.now.Add(credential.Skew)) {
		return notYetValid.errorf("issuedAt: %s is in the future", syntax.FormatTime(*c.IssuedAt))
	}
	return nil
}

// inconclusive lists the reasons that leave a claim unverified without showing
// that it is false.
var inconclusive = []Reason{
	selfAsserted, unboundClaims, tierUnsupported, signerUnauthorized, untrusted, proofUnresolved, proofUnsupported, statusRequired,
}

// classify maps an error to a status: Failed if something is shown to be false,
// and Unverified if it is only not shown to be true.
func classify(err error) (Status, Explanation) {
	fallback := proofFailed
	switch {
	case err == nil:
		return Verified, Explanation{}
	case isUnresolved(err):
		fallback = proofUnresolved
	case errors.Is(err, credential.ErrUnsupported):
		fallback = proofUnsupported
	}
	why := explain(err, fallback)
	if slices.Contains(inconclusive, why.Reason) {
		return Unverified, why
	}
	return Failed, why
}

// mostSevere returns the first error that classifies as Failed, or else the
// first error.
func mostSevere(errs ...error) error {
	for _, err := range errs {
		if status, _ := classify(err); status == Failed {
			return err
		}
	}
	return cmp.Or(errs...)
}

// worse returns the worse of two statuses, so that in a summary one success
// cannot hide a failure.
func worse(a, b Status) Status {
	order := []Status{"", Verified, Absent, UnsupportedMode, TrustTierUnsupported, Failed}
	return order[max(slices.Index(order, a), slices.Index(order, b))]
}

func crossDIDStatus(c *claim) Status {
	switch s := c.status; {
	case s.Status == Verified || s.Status == TrustTierUnsupported:
		return s.Status
	case s.Reason == tierUnsupported:
		return TrustTierUnsupported
	case len(c.Proofs) == 0:
		return Absent
	}
	return Failed
}

func put[T any](m *map[string]T, key string, value T) {
	if *m == nil {
		*m = map[string]T{}
	}
	(*m)[key] = value
}

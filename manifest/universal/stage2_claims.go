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

// A claim is one that is being verified.
type claim struct {
	shape.Claim
	status *ClaimStatus
	// backing is the verified credentials by the party that must vouch for it.
	backing []credential.Credential
}

// voucher is who must have signed a claim's proof.
func (c *claim) voucher() string {
	if c.Type == shape.CrossDIDBinding {
		return c.Attester
	}
	return c.Issuer
}

// verifyClaims is sub-steps 2a and 2d, and step 7 of the chain.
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
		x.leave("proof", kind, s.ClaimRef)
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
		err := gravest(x.checkClaimDates(c), proofErr, bindingErr, x.signerError())
		if err == nil {
			err = x.checkBacking(c, credentials)
		}
		if s.Status, s.Explanation = judge(err); err == nil {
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

// recognizes knows the types that the specification defines, and the two
// families of its examples.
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

// inconclusive are the reasons that show nothing to be wrong.
var inconclusive = []Reason{
	selfAsserted, unboundClaims, tierUnsupported, signerUnauthorized, untrusted, proofUnresolved, proofUnsupported, statusRequired,
}

// judge tells what is shown to be false from what is only not shown to be true.
func judge(err error) (Status, Explanation) {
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

// gravest returns the first failure, or else the first doubt.
func gravest(errs ...error) error {
	for _, err := range errs {
		if status, _ := judge(err); status == Failed {
			return err
		}
	}
	return cmp.Or(errs...)
}

// worse sums up the claims, so that one success hides no failure.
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

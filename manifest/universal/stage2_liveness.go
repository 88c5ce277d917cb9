package universal

import (
	"cmp"
	"crypto"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
	"github.com/fednode/fednode/manifest/universal/internal/webauthn"
)

const (
	liveFor, recentFor = 60 * time.Second, 4 * time.Hour
	unknownFreshness   = "unknown"
)

// presence is what has been proved about a person at the device. Unlike the
// freshness class in the receipt, it is zero unless the liveness attestation
// has been verified.
type presence struct {
	freshness string
	webauthn.Gesture
	// key is the authenticator's public key.
	key crypto.PublicKey
	// isDeviceBound means that a trusted manufacturer has attested that key.
	isDeviceBound bool
}

// verifyLiveness checks the liveness attestation (sub-step 2c).
func (x *evaluation) verifyLiveness() {
	l := x.m.Liveness
	s := &LivenessStatus{FreshnessClass: unknownFreshness, ProofStatus: Absent}
	x.Receipt.LivenessStatus = s
	if l == nil {
		return
	}
	s.FreshnessClass, s.Method, s.UserVerified = freshnessOf(l, x.now), l.Method, l.UserVerified
	p, err := x.checkLiveness(l)
	s.ProofStatus, s.Explanation = classify(err)
	switch s.ProofStatus {
	case Verified:
		p.freshness, s.UserVerified = s.FreshnessClass, new(p.UserVerified)
		x.presence = p
	case Failed:
		s.UserVerified = nil
	default:
	}
}

func freshnessOf(l *shape.Liveness, now time.Time) string {
	switch age := now.Sub(l.AttestedAt); {
	case now.After(l.ValidUntil) || age < -credential.Skew:
		return unknownFreshness
	case age <= liveFor:
		return "live"
	case age <= recentFor:
		return "recent"
	}
	return "stale"
}

// checkLiveness verifies a liveness attestation. It accepts only a trusted
// authenticator, because any program can generate a key and sign that a person
// was present.
func (x *evaluation) checkLiveness(l *shape.Liveness) (p presence, err error) {
	attester := cmp.Or(l.Attester, x.m.Subject)
	if !slices.Contains(x.context.TrustedAuthenticators, attester) {
		return p, untrusted.errorf("the attester is not among the trustedAuthenticators")
	}
	proof, err := syntax.Bytes(l.Value)
	if err != nil {
		return p, fmt.Errorf("proofValue: %w", err)
	}
	statement := []byte(x.m.Subject + l.AttestedAtText)
	verify := func(key crypto.PublicKey) bool { return pubkey.Verify(key, statement, proof) }
	if l.Type == "webauthn-uv" {
		assertion, err := webauthn.Parse(proof, statement, x.context.WebAuthnOrigins)
		if err != nil {
			return p, fmt.Errorf("proofValue: %w", err)
		}
		verify, p.Gesture = assertion.IsSignedBy, assertion.Gesture
	}
	err = x.keys.check(attester, did.Authentication|did.AssertionMethod, func(key crypto.PublicKey) bool {
		p.key = key
		return verify(key)
	})
	// The subject must also have signed the manifest, because anyone can copy the
	// attestation into a manifest of their own.
	return p, cmp.Or(err, x.signerError())
}

// assurance returns the class of the unlock gesture (T1.3.3).
func (x *evaluation) assurance() string {
	switch p := x.presence; {
	case slices.Contains(shape.Assurance, x.context.PresentedAssuranceClass):
		return x.context.PresentedAssuranceClass
	case !p.UserVerified || p.freshness == unknownFreshness:
		return "software"
	case p.isDeviceBound && !p.Exportable:
		return "hardware-bound"
	}
	return "hardware-uv"
}

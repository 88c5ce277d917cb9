package universal

import (
	"cmp"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"slices"
	"strings"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// signsManifests is the purposes of which a key needs one to sign a manifest
// (T1.5.3).
const signsManifests = did.Authentication | did.AssertionMethod

// verify is stage 2. It stops at the first check that rejects the manifest. The
// cheap checks come first, so that a replayed manifest causes no key lookups
// for its claims.
func (x *evaluation) verify() error {
	for _, check := range []func() error{
		x.verifySignature,
		x.verifyFreshness,
		x.verifySigner,
		x.verifyStatus,
		x.verifyPresentation,
		x.verifyDelegations,
	} {
		if err := check(); err != nil {
			return err
		}
	}
	x.verifyLiveness()
	x.verifyDevices()
	x.verifyClaims()
	return x.verifyTier()
}

func (x *evaluation) verifySignature() error {
	s := x.m.Signature
	if !s.IsProfileA() {
		x.Receipt.SignatureCheck = UnsupportedProfile
		return unsupportedProfile.errorf("signature: %.40q with %.40q is not %s with %s",
			s.Algorithm, s.Canonicalization, shape.Algorithm, shape.Canonicalization)
	}
	keys, err := x.signingKeys()
	if explain(err, "").Reason == keyUnresolved {
		return err
	}
	x.Receipt.SignatureCheck = Invalid
	if err != nil {
		return err
	}
	signature, err := edkey.ParseSignature(s.Value)
	if strings.HasSuffix(s.Value, "=") && x.m.Version != shape.V03 {
		err = errors.New("is padded")
	}
	if err != nil {
		return signatureInvalid.errorf("signature.value: %v", err)
	}
	input := shape.SigningInput(x.m.Doc)
	at := slices.IndexFunc(keys, func(key ed25519.PublicKey) bool { return pubkey.Verify(key, input, signature) })
	if at < 0 {
		return signatureInvalid.errorf("signature.value: is not the key's signature of this manifest")
	}
	x.signer, x.Receipt.SignatureCheck = keys[at], Valid
	if x.m.Doc.Has("postQuantumSignature") {
		x.noteUnprocessed("signature", "postQuantumSignature", "")
	}
	return nil
}

// signingKeys returns the keys that may have signed the manifest (step 4 of
// section 1.6.4). The embedded key is used alone only if keyRef cannot be
// resolved, never if keyRef names a revoked or unknown key.
func (x *evaluation) signingKeys() (keys []ed25519.PublicKey, err error) {
	s := x.m.Signature
	named, err := x.keys.find(did.Base(s.KeyRef), s.KeyRef, signsManifests)
	x.Receipt.KeyRefResolution = Resolved
	switch {
	case isUnresolved(err):
		x.Receipt.KeyRefResolution = Unresolved
		if s.EmbeddedKey == "" {
			return nil, keyUnresolved.errorf("signature.keyRef: %v; and there is no publicKeySpkiB64", err)
		}
	case errors.Is(err, did.ErrRevoked):
		return nil, keyRevoked.errorf("signature.keyRef: %v", err)
	case err != nil:
		return nil, keyUnknown.errorf("signature.keyRef: %v", err)
	}
	for _, k := range named {
		if key, ok := k.Public.(ed25519.PublicKey); ok {
			keys = append(keys, key)
		}
	}
	if s.EmbeddedKey == "" {
		return keys, nil
	}
	embedded, err := parseEmbedded(s.EmbeddedKey)
	if err != nil {
		return nil, signatureInvalid.errorf("signature.publicKeySpkiB64: %v", err)
	}
	if named != nil && !slices.ContainsFunc(keys, func(key ed25519.PublicKey) bool { return key.Equal(embedded) }) {
		return nil, keyMismatch.errorf("signature.publicKeySpkiB64: is not the key that keyRef resolves to")
	}
	return []ed25519.PublicKey{embedded}, nil
}

func parseEmbedded(text string) (ed25519.PublicKey, error) {
	der, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		return nil, errors.New("is not base64")
	}
	public, err := pubkey.ParseSPKI(der)
	key, ok := public.(ed25519.PublicKey)
	if err != nil || !ok {
		return nil, cmp.Or(err, errors.New("is not an Ed25519 key"))
	}
	return key, nil
}

func (x *evaluation) verifyFreshness() error {
	switch m := x.m; {
	case x.now.After(m.ExpiresAt.Add(credential.Skew)):
		x.Receipt.FreshnessCheck = Expired
		return expired.errorf("expiresAt: %s has passed", syntax.FormatTime(m.ExpiresAt))
	case m.IssuedAt.After(x.now.Add(credential.Skew)):
		x.Receipt.FreshnessCheck = Stale
		return notYetValid.errorf("issuedAt: %s is in the future", syntax.FormatTime(m.IssuedAt))
	}
	err := checkLifespan(x.m)
	x.Receipt.FreshnessCheck = Fresh
	if err != nil {
		x.Receipt.FreshnessCheck = Expired
	}
	return err
}

// verifySigner checks that the signing key belongs to the subject (step 2 of
// T1.5.2). Anyone can sign a manifest about anyone, so nothing rises above Tier
// 0 unless it does.
func (x *evaluation) verifySigner() error {
	if want := x.context.RequiredSubject; want != "" && want != x.m.Subject {
		return wrongSubject.errorf("subject: is not the one that is required")
	}
	err := x.keys.lists(x.m.Subject, signsManifests, x.signer)
	switch {
	case errors.Is(err, did.ErrRevoked):
		x.Receipt.SignerAuthorization = Failed
		return keyRevoked.errorf("subject: %v", err)
	case x.keys.isRevoked(x.m.Subject, x.signer):
		// keyRef is not signed, so a thief could name the key in another way.
		x.Receipt.SignerAuthorization = Failed
		return keyRevoked.errorf("subject: has replaced or revoked the key that signed")
	case err != nil && !isUnresolved(err):
		x.Receipt.SignerAuthorization = Failed
		x.warn(signerUnauthorized, "the manifest is not signed by a key of its subject")
	case err == nil && x.Receipt.KeyRefResolution == Resolved:
		x.Receipt.SignerAuthorization = Verified
	default:
		x.Receipt.SignerAuthorization = Unverified
	}
	if x.context.RequireAuthorizedSigner {
		return x.signerError()
	}
	return nil
}

// signerError returns nil if the subject is known to have signed.
func (x *evaluation) signerError() error {
	if x.Receipt.SignerAuthorization == Verified {
		return nil
	}
	return signerUnauthorized.errorf("the manifest's key is not shown to be its subject's")
}

func (x *evaluation) verifyTier() error {
	if x.m.Version == shape.V03 {
		x.warn(unboundClaims, "a v0.3 manifest has no holder binding, so it stays at Tier 0")
	}
	return x.checkTier(max(x.m.Tier, x.context.RequiredTrustTier))
}

// checkTier fails unless the required tier has been reached. It never falls
// back to a lower tier.
func (x *evaluation) checkTier(required int) error {
	switch reached := x.Receipt.EffectiveTrustTier; {
	case required > x.maxTier():
		return tierUnsupported.errorf("Tier %d is required, and no more than Tier %d can be verified", required, x.maxTier())
	case required > reached:
		return tierUnmet.errorf("Tier %d is required, and no claim is verified above Tier %d", required, reached)
	}
	return nil
}

package universal

import (
	"crypto"
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// verifyBinding is sub-step 2a. It returns nil if the claim is bound to its
// presenter. credentials and proofErr are the result of verifying the claim's
// proofs.
func (x *evaluation) verifyBinding(c *claim, credentials []credential.Credential, proofErr error) (err error) {
	status := &c.status.HolderBindingStatus
	switch b := c.Binding; b.Mode {
	case "":
		*status = Absent
		if c.Type == shape.CrossDIDBinding {
			return nil // the subject's own signature binds it (T1.1)
		}
		return unboundClaims.errorf("it has no holderBinding")
	case shape.BBSCommitment:
		*status = UnsupportedMode
		return unboundClaims.errorf("holderBinding.mode: %s has no finished profile", b.Mode)
	case shape.ReciprocalControl:
		err = mostSevere(
			x.checkControl("subjectProof", x.m.Subject, b.SubjectProof),
			x.checkControl("boundDidProof", b.BoundDID, b.BoundDIDProof),
		)
	case shape.SDJWTKeyBinding:
		*status = Failed
		if proofErr != nil {
			return proofErr // a cnf means nothing in a credential that is not verified
		}
		err = x.checkKeyBinding(c, credentials)
	}
	*status = Failed
	switch {
	case err == nil && x.signerError() != nil:
		return x.signerError() // the proofs may have been copied
	case err == nil:
		*status = Verified
		return nil
	case isUnresolved(err):
		return fmt.Errorf("holderBinding: %w", err)
	}
	return bindingFailed.errorf("holderBinding: %v", err)
}

// checkControl verifies one party's signature of the manifest's id.
func (x *evaluation) checkControl(member, party, proof string) error {
	signature, err := syntax.Base64URL(proof, pubkey.SignatureSize)
	if err == nil {
		err = x.keys.check(party, signsManifests, func(key crypto.PublicKey) bool { return pubkey.Verify(key, []byte(x.m.ID), signature) })
	}
	if err != nil {
		return fmt.Errorf("%s: %w", member, err)
	}
	return nil
}

// checkKeyBinding checks the SD-JWT key binding of the credential that backs
// the claim, which is the first credential by the claim's issuer.
func (x *evaluation) checkKeyBinding(c *claim, credentials []credential.Credential) error {
	for _, vc := range credentials {
		if vc.Issuer != c.voucher() {
			continue
		}
		if vc.Confirms() != c.Binding.Thumbprint {
			return errors.New("cnfThumbprint: does not match the key that the credential confirms")
		}
		return x.credentials().CheckKeyBinding(vc)
	}
	return errors.New("claimProof has no credential by the claim's issuer")
}

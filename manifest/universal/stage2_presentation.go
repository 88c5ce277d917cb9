package universal

import (
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// verifyPresentation checks the presentation proof, which answers the
// verifier's challenge (sub-step 2b).
func (x *evaluation) verifyPresentation() error {
	p, challenged := x.m.Presentation, x.context.VerifierChallenge != ""
	x.Receipt.PresentationProofStatus = Absent
	if p == nil && challenged {
		x.Receipt.PresentationProofStatus = MissingRequired
		return presentationMissing.errorf("presentationProof: is missing, so this may be a replay")
	} else if p == nil {
		return nil
	}
	switch err := x.checkPresentation(p); {
	case err != nil && (challenged || x.context.VerifierAudience != ""):
		x.Receipt.PresentationProofStatus = Failed
		return presentationFailed.errorf("presentationProof.%v", err)
	case err != nil:
		x.Receipt.PresentationProofStatus = Failed
		x.warn(presentationFailed, "presentationProof.%v", err)
	case !challenged:
		// The proof is valid, but answers someone else's challenge, so it may be a
		// replay.
		x.noteUnprocessed("presentationProof", p.Type, "")
	default:
		x.Receipt.PresentationProofStatus = Verified
		if x.context.VerifierAudience == "" {
			x.warn(audienceUnchecked, "the context has no verifierAudience, so the proof may have been made for another")
		}
	}
	return nil
}

func (x *evaluation) checkPresentation(p *shape.Presentation) error {
	signature, err := syntax.Base64URL(p.Value, pubkey.SignatureSize)
	switch c := x.context; {
	case p.Type != shape.DIDAuth:
		return fmt.Errorf("proofType: %s has no finished profile, and fails closed", p.Type)
	case c.VerifierChallenge != "" && p.Challenge != c.VerifierChallenge:
		return errors.New("challenge: is not the one that was issued")
	case c.VerifierAudience != "" && p.Audience != c.VerifierAudience:
		return errors.New("audience: is another verifier")
	case p.Created.After(x.now.Add(credential.Skew)):
		return errors.New("created: is in the future")
	case err != nil:
		return fmt.Errorf("proofValue: %w", err)
	}
	input := presentationInput(x.m.Doc, p.Challenge, p.Audience, p.CreatedText)
	verify := func(key crypto.PublicKey) bool { return pubkey.Verify(key, input, signature) }
	// Fall back to the manifest's signing key only if the subject cannot be
	// resolved.
	if err = x.keys.check(x.m.Subject, did.Authentication, verify); isUnresolved(err) {
		err = nil
		if !verify(x.signer) {
			err = errors.New("it is not by the key that signed the manifest")
		}
	}
	if err != nil {
		return fmt.Errorf("proofValue: %w", err)
	}
	return nil
}

// presentationInput returns what a did-auth proof signs.
func presentationInput(doc ijson.Object, challenge, audience, created string) []byte {
	hash := sha256.Sum256(shape.SigningInput(doc))
	return slices.Concat(hash[:], []byte(challenge+audience+created))
}

package credential

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
)

// cryptosuite is the Data Integrity suite that needs no JSON-LD context.
const cryptosuite = "eddsa-jcs-2022"

// document verifies a presentation or a credential that has a proof member.
func (v Verifier) document(doc ijson.Object) ([]Credential, error) {
	if doc.Has("credentialSubject") {
		return v.securedCredential(doc)
	}
	proof, _, err := v.checkProof(doc, v.Holder, did.Authentication)
	if err != nil {
		return nil, fmt.Errorf("the presentation's proof: %w", err)
	}
	return v.presented(doc, proof.Text("challenge"), textsOf(proof.Get("domain")))
}

func (v Verifier) securedCredential(doc ijson.Object) ([]Credential, error) {
	c, err := v.read(doc)
	if err != nil {
		return nil, err
	}
	if _, c.Key, err = v.checkProof(doc, c.Issuer, did.AssertionMethod); err != nil {
		return nil, fmt.Errorf("the credential's proof: %w", err)
	}
	return []Credential{c}, nil
}

// checkProof follows section 3.3.2 of Data Integrity EdDSA Cryptosuites v1.0.
func (v Verifier) checkProof(doc ijson.Object, signer string, purpose did.Purpose) (proof ijson.Object, key did.Key, err error) {
	proofs := ijson.Items(doc.Get("proof"))
	if len(proofs) != 1 {
		return proof, key, fmt.Errorf("a set of %d proofs %w", len(proofs), ErrUnsupported)
	}
	if proof, err = ijson.Inner(proofs[0]); err != nil {
		return proof, key, err
	}
	if proof.Text("type") != "DataIntegrityProof" || proof.Text("cryptosuite") != cryptosuite {
		return proof, key, fmt.Errorf("any but a DataIntegrityProof with %s %w", cryptosuite, ErrUnsupported)
	}
	f := &ijson.Fields{Object: proof}
	ijson.Text(f, "proofPurpose", syntax.OneOf(purpose.String()))
	method, signature := ijson.Text(f, "verificationMethod", syntax.NonEmpty), ijson.Text(f, "proofValue", pubkey.Multibase)
	if err := errors.Join(f.Err(), v.checkDates(proof, ijson.TextItem(syntax.Time), []string{"created"}, []string{"expires"})); err != nil {
		return proof, key, err
	}

	unsecured := doc.Without("proof")
	if context := proof.Get("@context"); context != nil {
		signed, all := ijson.Items(context), ijson.Items(doc.Get("@context"))
		if !slices.EqualFunc(signed, all[:min(len(signed), len(all))], func(a, b ijson.Raw) bool { return bytes.Equal(a, b) }) {
			return proof, key, errors.New("@context: is not how the document's starts")
		}
		unsecured = unsecured.With("@context", context)
	}
	options, content := sha256.Sum256(proof.Without("proofValue").Bytes()), sha256.Sum256(unsecured.Bytes())
	key, err = v.signedBy(signer, method, purpose, func(k crypto.PublicKey) bool {
		return pubkey.Algorithm(k) == "EdDSA" && pubkey.Verify(k, append(options[:], content[:]...), signature)
	})
	return proof, key, err
}

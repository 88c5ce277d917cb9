package universal

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
	"github.com/fednode/fednode/manifest/universal/status"
)

// This file implements steps 3 to 6 of the verification chain in T1.5.2.

func (x *evaluation) credentials() credential.Verifier {
	return credential.Verifier{
		Now: x.now, Keys: x.keys.find, Holder: x.m.Subject,
		Challenge: x.context.VerifierChallenge, Audience: x.context.VerifierAudience, ManifestID: x.m.ID,
	}
}

// verifyProofs returns the credentials in a claim's proofs, all of which must
// verify. It looks up no key for a claim that could not count anyway.
func (x *evaluation) verifyProofs(c *claim) (all []credential.Credential, err error) {
	if len(c.Proofs) == 0 {
		return nil, selfAsserted.errorf("it has no claimProof, so it is self-asserted")
	}
	if x.maxTier() == 0 {
		return nil, tierUnsupported.errorf("proofs are not verified at Tier 0")
	}
	if err := x.checkTrust(c); err != nil {
		return nil, err
	}
	for i, proof := range c.Proofs {
		found, fault := x.credentials().Verify(proof)
		all = append(all, found...)
		if fault != nil {
			err = mostSevere(err, fmt.Errorf("claimProof[%d]: %w", i, fault))
		}
	}
	if err != nil {
		return nil, err
	}
	return all, nil
}

// checkTrust checks the claim's issuer or attester against the context's trust
// lists. It verifies no signature.
func (x *evaluation) checkTrust(c *claim) error {
	isTrusted := slices.Contains(x.context.TrustedIssuers, c.Issuer) || x.isAuthoritative(c)
	switch {
	case c.Type == shape.CrossDIDBinding && !slices.Contains(x.context.TrustedAttesters, c.Attester):
		return untrusted.errorf("its attester is not among the trustedAttesters")
	case c.Type == shape.CrossDIDBinding || isTrusted:
		return nil
	case x.context.TrustedIssuers != nil || c.Type == categoryAttestation:
		return untrusted.errorf("its issuer is not among the trustedIssuers")
	}
	return nil
}

// checkBacking checks that the credentials support this claim: they are by its
// issuer, about the subject, of the right type, and not revoked.
func (x *evaluation) checkBacking(c *claim, credentials []credential.Credential) error {
	if c.Subject != x.m.Subject {
		return unboundClaims.errorf("it is about someone other than the manifest's subject")
	}
	for _, vc := range credentials {
		state, err := x.checkCredentialStatus(vc)
		if c.status.RevocationStatus != Unchecked {
			c.status.RevocationStatus = state
		}
		if err = mostSevere(err, x.checkSubject(c, vc)); err != nil {
			return err
		}
		if vc.Issuer == c.voucher() {
			c.backing = append(c.backing, vc)
		}
	}
	if c.backing == nil {
		return fmt.Errorf("no credential is by %.200q", c.voucher())
	}
	vc := c.backing[0]
	if vc.Issuer == x.m.Subject || pubkey.Equal(vc.Key.Public, x.signer) {
		return selfAsserted.errorf("the holder has issued its credential to itself")
	}
	c.status.Issuer, c.status.CredentialTypes = vc.Issuer, vc.Types
	wanted := x.context.ClaimTypes[c.Type]
	if len(wanted) > 0 && !slices.ContainsFunc(vc.Types, func(t string) bool { return slices.Contains(wanted, t) }) {
		return fmt.Errorf("the credential is not of a type among %q", wanted)
	}
	return mostSevere(checkMembers(c, vc), x.checkCategoryStatus(c, vc))
}

// checkSubject checks that a credential is about the manifest's subject. A
// credential issued to a bound DID does not count: the proofs of reciprocal
// control cover only the manifest's ID, so anyone who has seen them can copy
// them.
func (x *evaluation) checkSubject(c *claim, vc credential.Credential) error {
	_, isOpaque := syntax.URI(vc.Subject)
	switch {
	case vc.Subject == x.m.Subject:
		return nil
	case c.Type == shape.CrossDIDBinding && (vc.Subject == "" || slices.Contains(c.BoundDIDs, vc.Subject)):
		return nil // its boundDids name the subject
	case isOpaque != nil && vc.Confirms() != "":
		confirmed := func(key crypto.PublicKey) bool { return pubkey.Thumbprint(key) == vc.Confirms() }
		if x.keys.check(x.m.Subject, did.Authentication, confirmed) == nil {
			return nil
		}
	}
	return errors.New("the credential names neither the manifest's subject nor one of its keys")
}

// baseMembers are the members of a claim that say nothing about its subject.
var baseMembers = []string{
	"@id", "@type", "issuer", "subject", "issuedAt", "expiresAt", "claimProof", "holderBinding", "requiredTrustTier",
	"bindingProof", "ceremonyProof", "trustWeight", "interpretedAs", "attester", "attestationMethod", "attestedAt",
}

// checkMembers compares a claim's members with what its issuer has signed. A
// member that the credential omits is only listed as unattested, unless it is
// the claim's main value.
func checkMembers(c *claim, vc credential.Credential) error {
	signed := maps.Collect(vc.Attributes.All())
	for name, value := range c.Doc.Without(baseMembers...).All() {
		switch attested := signed[name]; {
		case attested == nil && name != valueMembers[c.Type]:
			c.status.UnattestedMembers = append(c.status.UnattestedMembers, name)
		case name == "boundDids" && isSubset(value, attested):
		case !bytes.Equal(value, attested):
			return fmt.Errorf("%.80q is not what the issuer has signed", name)
		}
	}
	if name := valueMembers[c.Type]; name != "" && c.Type != shape.CrossDIDBinding && c.Doc.Text(name) == "" {
		return fmt.Errorf("%s: is missing, or not a string", name)
	}
	return nil
}

func isSubset(some, all ijson.Raw) bool {
	has := map[string]bool{}
	for _, item := range ijson.Items(all) {
		has[string(item)] = true
	}
	return !slices.ContainsFunc(ijson.Items(some), func(item ijson.Raw) bool { return !has[string(item)] })
}

// checkCredentialStatus fails a credential that is revoked or suspended.
func (x *evaluation) checkCredentialStatus(vc credential.Credential) (Status, error) {
	state, byRef := Unchecked, false
	if key, _ := vc.Key.Public.(ed25519.PublicKey); vc.ID != "" {
		state, _, byRef = x.askStatus(status.Query{ID: vc.ID, Key: key, Ref: vc.StatusRef})
	} else if vc.StatusRef != "" {
		x.warn(statusUnavailable, "a credential of %.200q has a statusRef, and no id to ask about", vc.Issuer)
	}
	switch {
	case state == Revoked:
		return state, statusRevoked.errorf("the credential is revoked")
	case state == Suspended:
		return state, statusSuspended.errorf("the credential is suspended")
	case vc.Listed:
		// An "active" from a statusRef does not count here, because the holder may
		// have added that statusRef.
		state = Unchecked
		x.warn(statusUnavailable, "a credential of %.200q is on a status list, which is not read", vc.Issuer)
	case byRef && !vc.RefSigned:
		state = Unchecked
		x.warn(statusUnavailable, "only a statusRef that its issuer has not signed says that a credential of %.200q is active", vc.Issuer)
	}
	if state != Active && x.context.RequireActiveStatus && (vc.Listed || vc.StatusRef != "") {
		return state, statusRequired.errorf("the credential must be active, and is unchecked")
	}
	return state, nil
}

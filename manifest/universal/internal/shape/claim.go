package shape

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// CrossDIDBinding is the type of a claim that several DIDs have the same
// controller.
const CrossDIDBinding = "identity.crossDidBinding"

// The modes of holder binding.
const (
	SDJWTKeyBinding   = "sd-jwt-kb"
	ReciprocalControl = "reciprocal-control"
	BBSCommitment     = "bbs-holder-commitment"
)

// A Claim is a statement about the subject.
type Claim struct {
	Doc              ijson.Object
	ID, Type, Issuer string
	// Subject is the manifest's subject, unless the claim names another.
	Subject             string
	IssuedAt, ExpiresAt *time.Time
	Tier                int
	// Proofs are the entries of claimProof: objects, or one string.
	Proofs  []ijson.Raw
	Binding Binding

	// BoundDIDs and Attester are set for a cross-DID binding.
	BoundDIDs []string
	Attester  string
	// HigherProofs are the types of the claim's Tier 2 and Tier 3 proofs.
	HigherProofs []string
}

// A Binding is a holderBinding. Its Mode is empty if the claim has none.
type Binding struct {
	Mode                                  string
	Thumbprint                            string
	BoundDID, SubjectProof, BoundDIDProof string
}

func (m *Manifest) readClaim(f *ijson.Fields) Claim {
	c := Claim{
		Doc:       f.Object,
		ID:        ijson.OptionalText(f, "@id", syntax.AnyText),
		Type:      ijson.Text(f, "@type", syntax.NonEmpty),
		Issuer:    ijson.Text(f, "issuer", syntax.NonEmpty),
		Subject:   m.Subject,
		IssuedAt:  optionalTime(f, "issuedAt"),
		ExpiresAt: optionalTime(f, "expiresAt"),
		Tier:      m.readTier(f),
		Proofs:    ijson.Optional(f, "claimProof", readProofs),
	}
	if f.Has("subject") {
		c.Subject = ijson.Text(f, "subject", syntax.AnyText)
	}
	if m.Version != V03 {
		c.Binding = ijson.Optional(f, "holderBinding", ijson.Nested(readBinding))
		c.HigherProofs = slices.DeleteFunc([]string{
			ijson.Optional(f, "bindingProof", ijson.Nested(readZeroKnowledge)),
			ijson.Optional(f, "ceremonyProof", ijson.Nested(readCeremony)),
		}, func(kind string) bool { return kind == "" })
	}
	if c.Type == CrossDIDBinding {
		m.readCrossDID(f, &c)
	}
	return c
}

func readProofs(raw []byte) ([]ijson.Raw, error) {
	proofs := ijson.Items(raw)
	if raw[0] != '"' && slices.ContainsFunc(proofs, func(p ijson.Raw) bool { return p.Kind() != '{' }) {
		return nil, errors.New("want a URI, an object or an array of objects")
	}
	return proofs, nil
}

func readBinding(f *ijson.Fields) Binding {
	b := Binding{Mode: ijson.Text(f, "mode", syntax.OneOf(SDJWTKeyBinding, BBSCommitment, ReciprocalControl))}
	switch b.Mode {
	case SDJWTKeyBinding:
		b.Thumbprint = ijson.Text(f, "cnfThumbprint", syntax.NonEmpty)
	case ReciprocalControl:
		b.BoundDID = ijson.Text(f, "boundDid", syntax.NonEmpty)
		b.SubjectProof = ijson.Text(f, "subjectProof", syntax.NonEmpty)
		b.BoundDIDProof = ijson.Text(f, "boundDidProof", syntax.NonEmpty)
	case BBSCommitment:
		require(f, "commitment", "proofValue")
		allow(f, "pseudonymScope")
	}
	return b
}

func (m *Manifest) readCrossDID(f *ijson.Fields, c *Claim) {
	c.BoundDIDs = atLeast(2, f, "boundDids")
	if !slices.Contains(c.BoundDIDs, m.Subject) {
		f.Fail("boundDids", errors.New("does not include the manifest's subject"))
	}
	if len(c.HigherProofs) == 0 {
		require(f, "attester", "attestationMethod", "attestedAt")
	}
	c.Attester = ijson.OptionalText(f, "attester", syntax.NonEmpty)
	ijson.OptionalText(f, "attestationMethod", syntax.NonEmpty)
	optionalTime(f, "attestedAt")
}

func readZeroKnowledge(f *ijson.Fields) string {
	kind := ijson.Text(f, "type", syntax.OneOf("ZkLinkedSecretProof", "ZkHdDerivationProof"))
	members, inputs := []string{"cryptosuite", "proofPurpose"}, []string{"commitmentA", "commitmentB"}
	if kind == "ZkHdDerivationProof" {
		members, inputs = []string{"proofSystem", "circuit"}, []string{"publicKeyA", "publicKeyB", "derivationPathA", "derivationPathB"}
	}
	require(f, append(members, "proofValue")...)
	return ijson.Value(f, "publicInputs", ijson.Nested(func(f *ijson.Fields) string {
		require(f, inputs...)
		return kind
	}))
}

var threshold = regexp.MustCompile(`^(\d{1,9})-of-(\d{1,9})$`)

func readCeremony(f *ijson.Fields) string {
	kind := ijson.Text(f, "type", syntax.OneOf("ThresholdAttestationProof"))
	needed := ijson.Text(f, "threshold", func(s string) (int, error) {
		if parts := threshold.FindStringSubmatch(s); parts != nil {
			m, _ := strconv.Atoi(parts[1])
			if n, _ := strconv.Atoi(parts[2]); 0 < m && m <= n {
				return m, nil
			}
		}
		return 0, fmt.Errorf("%.40q is not a threshold such as 3-of-5", s)
	})
	attesters := slices.Compact(slices.Sorted(slices.Values(atLeast(1, f, "attesters"))))
	if len(attesters) < needed {
		f.Fail("attesters", fmt.Errorf("are %d, and the threshold is %d", len(attesters), needed))
	}
	require(f, "ceremonyId", "aggregateProof")
	return kind
}

package universal

import (
	"cmp"
	"slices"

	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// The category-trust claims of part O8.
const categoryClaim, categoryAttestation = "serviceCategoryClaim", "categoryAttestation"

var (
	categoryTypes = []string{"operatorIdentity", categoryClaim, categoryAttestation, "urgencyClaim"}

	// valueMembers maps a claim type to the member that carries the claim's main
	// value.
	valueMembers = map[string]string{
		shape.CrossDIDBinding: "boundDids", categoryClaim: "category", categoryAttestation: "category", "urgencyClaim": "urgency",
	}

	highImpact = []string{"emergency", "emergency-services", "medical", "financial", "child-directed"}

	// weights is the scale of trustWeight, weakest first.
	weights = []string{"hint", "attested", "authoritative"}
)

func (c *claim) category() string {
	if valueMembers[c.Type] != "category" {
		return ""
	}
	return c.Doc.Text("category")
}

func (x *evaluation) isHighImpact(c *claim) bool {
	if list := x.context.HighImpactCategories; list != nil {
		return slices.Contains(list, c.category())
	}
	return slices.Contains(highImpact, c.category())
}

func (x *evaluation) isAuthoritative(c *claim) bool {
	return slices.Contains(x.context.AuthoritativeIssuers[cmp.Or(c.category(), c.Type)], c.voucher())
}

// checkCategoryStatus requires a categoryAttestation to be known to be active
// if it can be revoked, or if its category is of high impact.
func (x *evaluation) checkCategoryStatus(c *claim, vc credential.Credential) error {
	if c.Type == categoryAttestation && c.status.RevocationStatus != Active && (vc.Listed || vc.StatusRef != "" || x.isHighImpact(c)) {
		return statusRequired.errorf("the attestation's status must be active, and is unchecked")
	}
	return nil
}

// weigh gives each claim the trust weight that it declares, or a lower one if
// it has not earned that. A serviceCategoryClaim earns its weight only through
// the verified categoryAttestation of the same category.
func (x *evaluation) weigh(claims []*claim) {
	attestations := map[string]*claim{}
	for _, c := range claims {
		if c.Type == categoryAttestation && c.status.Status == Verified {
			attestations[c.category()] = c
		}
	}
	for _, c := range claims {
		evidence, earned := c, 0
		if c.Type == categoryClaim {
			evidence = attestations[c.category()]
			x.pair(c, evidence)
		}
		if c.status.Status == Verified {
			earned = 1
			if x.isAuthoritative(evidence) {
				earned = 2
			}
		}
		declared := max(0, slices.Index(weights, c.Doc.Text("trustWeight")))
		c.status.TrustWeight = weights[min(declared, earned)]
	}
}

// pair sets the status of a serviceCategoryClaim from the attestation of its
// category, which is nil if there is none.
func (x *evaluation) pair(c, attestation *claim) {
	switch s := c.status; {
	case s.Status == Failed || s.Status == TrustTierUnsupported:
	case attestation != nil && c.Subject == x.m.Subject && (s.HolderBindingStatus == Absent || s.HolderBindingStatus == Verified):
		s.Status, s.Tier, s.Explanation = Verified, 1, Explanation{}
		s.Issuer, s.CredentialTypes = attestation.status.Issuer, attestation.status.CredentialTypes
		s.RevocationStatus = attestation.status.RevocationStatus
		c.backing, s.UnattestedMembers = attestation.backing, nil
		if err := checkMembers(c, c.backing[0]); err != nil {
			s.Tier = 0
			s.Status, s.Explanation = classify(err)
		}
	case x.isHighImpact(c):
		s.Status, s.Tier = Failed, 0
		s.Explanation = Explanation{categoryUnattested, "a high-impact category needs a verified categoryAttestation"}
	default:
		s.Status, s.Tier, s.Explanation = Unverified, 0, Explanation{categoryUnattested, "no verified categoryAttestation has its category"}
	}
}

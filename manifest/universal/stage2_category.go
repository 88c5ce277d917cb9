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

	// valueMembers names the member that is the point of each type of claim.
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

// checkCategoryStatus takes no doubt about an attestation that can be revoked,
// or that matters so much that it should be.
func (x *evaluation) checkCategoryStatus(c *claim, vc credential.Credential) error {
	if c.Type == categoryAttestation && c.status.RevocationStatus != Active && (vc.Listed || vc.StatusRef != "" || x.isHighImpact(c)) {
		return statusRequired.errorf("the attestation's status must be active, and is unchecked")
	}
	return nil
}

// weigh gives each claim the weight that it declares, or less if it has not
// earned that. A category earns only by the attestation that is paired with it.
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
			if earned = 1; x.isAuthoritative(evidence) {
				earned = 2
			}
		}
		declared := max(0, slices.Index(weights, c.Doc.Text("trustWeight")))
		c.status.TrustWeight = weights[min(declared, earned)]
	}
}

func (x *evaluation) pair(c, attestation *claim) {
	switch s := c.status; {
	case s.Status == Failed || s.Status == TrustTierUnsupported:
	case attestation != nil && c.Subject == x.m.Subject && (s.HolderBindingStatus == Absent || s.HolderBindingStatus == Verified):
		s.Status, s.Tier, s.Explanation = Verified, 1, Explanation{}
		s.Issuer, s.CredentialTypes, s.RevocationStatus = attestation.status.Issuer, attestation.status.CredentialTypes, attestation.status.RevocationStatus
		c.backing, s.UnattestedMembers = attestation.backing, nil
		if err := checkMembers(c, c.backing[0]); err != nil {
			s.Tier = 0
			s.Status, s.Explanation = judge(err)
		}
	case x.isHighImpact(c):
		s.Status, s.Tier, s.Explanation = Failed, 0, Explanation{categoryUnattested, "a high-impact category needs a verified categoryAttestation"}
	default:
		s.Status, s.Tier, s.Explanation = Unverified, 0, Explanation{categoryUnattested, "no verified categoryAttestation has its category"}
	}
}

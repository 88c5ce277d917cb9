package universal

import "time"

// An Outcome is the evaluator's decision on a manifest as a whole.
type Outcome string

// With any but Rejected, the items whose status says so may be acted on.
const (
	Accepted             Outcome = "accepted"
	AcceptedWithWarnings Outcome = "accepted-with-warnings"
	AcceptedPartial      Outcome = "accepted-partial"
	Rejected             Outcome = "rejected"
)

// A Status is the result of one check. Each member of a receipt says which it takes.
type Status string

// The statuses, in the specification's words.
const (
	NotEvaluated       Status = "not-evaluated"
	Valid              Status = "valid"
	Invalid            Status = "invalid"
	UnsupportedProfile Status = "unsupported-profile"
	Resolved           Status = "resolved"
	Unresolved         Status = "unresolved"
	Fresh              Status = "fresh"
	Expired            Status = "expired"
	Stale              Status = "stale"

	Active    Status = "active"
	Suspended Status = "suspended"
	Revoked   Status = "revoked"
	Unchecked Status = "unchecked"

	Verified             Status = "verified"
	Unverified           Status = "unverified"
	Failed               Status = "failed"
	Absent               Status = "absent"
	MissingRequired      Status = "missing-required"
	UnsupportedMode      Status = "unsupported-mode"
	Unprocessable        Status = "unprocessable"
	TrustTierUnsupported Status = "trustTierUnsupported"

	Processed             Status = "processed"
	Opaque                Status = "opaque"
	ConsentDenied         Status = "consent-denied"
	ConsentMissing        Status = "consent-missing"
	AssuranceInsufficient Status = "assuranceInsufficient"
	NotProjected          Status = "not-projected"

	Withdrawn         Status = "withdrawn"
	ScopeMismatch     Status = "scope-mismatch"
	PurposeMismatch   Status = "purpose-mismatch"
	ConditionViolated Status = "condition-violated"
)

// A Receipt records what an evaluator did. A check that it did not reach is
// NotEvaluated, or else left out.
type Receipt struct {
	Type string `json:"@type"`
	// ManifestID is empty if the input had none that could be read.
	ManifestID string  `json:"manifestId"`
	Outcome    Outcome `json:"outcome"`
	// Explanation is the cause of a rejection. It is also the last warning.
	Explanation

	// SignatureCheck is Valid, Invalid, UnsupportedProfile or NotEvaluated.
	SignatureCheck Status `json:"signatureCheck"`
	// KeyRefResolution is Resolved, or Unresolved if only the embedded key was at hand.
	KeyRefResolution Status `json:"keyRefResolution,omitzero"`
	// SignerAuthorization says whether that key is the subject's: Verified,
	// Unverified or Failed.
	SignerAuthorization Status `json:"signerAuthorization,omitzero"`
	// FreshnessCheck is Fresh, Expired, Stale (from the future) or NotEvaluated.
	FreshnessCheck Status `json:"freshnessCheck"`
	// RevocationStatus is Active, Suspended, Revoked or Unchecked.
	RevocationStatus Status `json:"revocationStatus"`
	RevocationReason Reason `json:"revocationReason,omitzero"`
	// RevocationByStatusRef means that Active is only the word of an endpoint that the presenter chose.
	RevocationByStatusRef bool `json:"revocationByStatusRef,omitzero"`

	// PresentationProofStatus is Verified, Failed, MissingRequired or Absent.
	PresentationProofStatus Status `json:"presentationProofStatus,omitzero"`
	// These two are the worst of any claim that has such a binding.
	HolderBindingStatus   Status          `json:"holderBindingStatus,omitzero"`
	CrossDIDBindingStatus Status          `json:"crossDidBindingStatus,omitzero"`
	LivenessStatus        *LivenessStatus `json:"livenessStatus,omitzero"`
	// EffectiveTrustTier is the highest at which a claim was verified.
	EffectiveTrustTier int `json:"effectiveTrustTier"`

	FacetStatuses      []FacetStatus      `json:"facetStatuses"`
	ConsentStatuses    []ConsentStatus    `json:"consentStatuses,omitempty"`
	ClaimStatuses      []ClaimStatus      `json:"claimStatuses,omitempty"`
	DelegationStatuses []DelegationStatus `json:"delegationStatuses,omitempty"`
	ActorStatus        *ActorStatus       `json:"actorStatus,omitzero"`
	DeviceStatuses     []DeviceStatus     `json:"deviceStatuses,omitempty"`
	UnprocessedEntries []UnprocessedEntry `json:"unprocessedEntries,omitempty"`
	Warnings           []Warning          `json:"warnings,omitempty"`
	ProcessedAt        time.Time          `json:"processedAt,omitzero"`
}

// An Explanation says why a check did not pass.
type Explanation struct {
	Reason Reason `json:"reason,omitzero"`
	Detail string `json:"detail,omitzero"`
}

// A Warning is something that the evaluator has noted. It is also the type of
// the errors of [Evaluator.Validate].
type Warning struct {
	Code    Reason `json:"code"`
	Message string `json:"message"`
}

func (w Warning) Error() string { return w.Message }

// A FacetStatus is Processed, or says what withheld the facet: Opaque,
// ConsentDenied, ConsentMissing, TrustTierUnsupported, AssuranceInsufficient
// or NotProjected.
type FacetStatus struct {
	FacetID string `json:"facetId"`
	Name    string `json:"name,omitzero"`
	Status  Status `json:"status"`
	Explanation
	AssuranceStatus *AssuranceStatus `json:"assuranceStatus,omitzero"`
}

// An AssuranceStatus has the class that the evaluator found, for a facet with a floor.
type AssuranceStatus struct {
	AssertedClass string `json:"assertedClass"`
	Met           bool   `json:"met"`
}

// A ConsentStatus is Valid, Expired (or not yet in force), Withdrawn,
// ScopeMismatch, PurposeMismatch or ConditionViolated.
type ConsentStatus struct {
	FacetID    string `json:"facetId"`
	ConsentRef string `json:"consentRef"`
	Status     Status `json:"status"`
	// OnlyForPurpose is the consent's, if the context had none to compare with it.
	OnlyForPurpose string    `json:"onlyForPurpose,omitzero"`
	CheckedAt      time.Time `json:"checkedAt,omitzero"`
}

// A ClaimStatus is Verified, Unverified, Failed, Unprocessable or TrustTierUnsupported.
type ClaimStatus struct {
	// ClaimRef is the claim's id, or else its place, such as "claims[0]".
	ClaimRef string `json:"claimRef"`
	Type     string `json:"type"`
	Status   Status `json:"status"`
	// Tier is that at which it was verified. With TrustTierUnsupported it was not
	// verified at all, and this is the ceiling that its requirement is above.
	Tier int `json:"tier"`
	// TrustWeight is what it declares, or less if it has not earned that.
	TrustWeight string `json:"trustWeight"`
	// HolderBindingStatus is Verified, Failed, UnsupportedMode or Absent.
	HolderBindingStatus Status `json:"holderBindingStatus"`
	Explanation

	// The rest is of the credential that backs it.
	Issuer           string   `json:"issuer,omitzero"`
	CredentialTypes  []string `json:"credentialTypes,omitempty"`
	RevocationStatus Status   `json:"revocationStatus,omitzero"`
	// UnattestedMembers are in the claim, and not in the credential.
	UnattestedMembers []string `json:"unattestedMembers,omitempty"`
}

// A LivenessStatus shows a person's presence only if its ProofStatus is Verified.
// Otherwise the rest is the holder's word, as Method always is.
type LivenessStatus struct {
	// FreshnessClass is "live", "recent", "stale" or "unknown".
	FreshnessClass string `json:"freshnessClass"`
	// ProofStatus is Verified, Unverified, Failed or Absent.
	ProofStatus  Status `json:"proofStatus"`
	Method       string `json:"method,omitzero"`
	UserVerified *bool  `json:"userVerified,omitzero"`
	Explanation
}

// A DelegationStatus is Verified or Unverified. The agent may do only what
// GrantedScopes lists.
type DelegationStatus struct {
	PointerRef         string   `json:"pointerRef"`
	DelegateID         string   `json:"delegateId,omitzero"`
	DelegateType       string   `json:"delegateType"`
	Status             Status   `json:"status"`
	GrantedScopes      []string `json:"grantedScopes"`
	UnrecognizedScopes []string `json:"unrecognizedScopes,omitempty"`
	Explanation
}

// An ActorStatus says who the manifest says operates the session. It is Verified
// if that is an agent whose delegation is, and Failed if the agent has none.
// It does not show that the presenter is that agent.
type ActorStatus struct {
	Executor      string   `json:"executor"`
	DelegateID    string   `json:"delegateId,omitzero"`
	Status        Status   `json:"status"`
	GrantedScopes []string `json:"grantedScopes,omitempty"`
}

// A DeviceStatus is Verified if a trusted manufacturer has attested the device,
// and else Unverified or Failed.
type DeviceStatus struct {
	DeviceID string `json:"deviceId"`
	Status   Status `json:"status"`
	Explanation
}

// An UnprocessedEntry is in the manifest, and was not acted on.
type UnprocessedEntry struct {
	Kind string `json:"kind"`
	Type string `json:"type"`
	ID   string `json:"id,omitzero"`
}

func blankReceipt() Receipt {
	return Receipt{Type: "um:Receipt", SignatureCheck: NotEvaluated, FreshnessCheck: NotEvaluated, RevocationStatus: Unchecked}
}

// stamp is the time for the receipt, if it is to have any.
func (x *evaluation) stamp() time.Time {
	if x.context.OmitProcessedAt {
		return time.Time{}
	}
	return x.now.UTC().Truncate(time.Millisecond)
}

// finish completes the receipt. A rejection leaves nothing to act on.
func (x *evaluation) finish(rejection error) Result {
	r := x.Receipt
	if r.ProcessedAt = x.stamp(); rejection == nil {
		return Result{r, x.m.Subject, x.Entities, x.Attributes}
	}
	r.Outcome, r.Explanation = Rejected, explain(rejection, invalid)
	r.Warnings = append(r.Warnings, Warning{r.Reason, r.Detail})
	if r.FacetStatuses == nil && x.m != nil {
		r.FacetStatuses = unprojected(x.m.Facets, manifestRejected)
	} else if r.FacetStatuses == nil {
		r.FacetStatuses = []FacetStatus{}
	}
	for i := range r.DelegationStatuses {
		r.DelegationStatuses[i].GrantedScopes = []string{}
	}
	if r.ActorStatus != nil {
		r.ActorStatus.GrantedScopes = nil
	}
	return Result{Receipt: r}
}

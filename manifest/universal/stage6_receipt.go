package universal

import "time"

// An Outcome is the evaluator's decision on a manifest as a whole.
type Outcome string

// The outcomes. Unless the outcome is Rejected, the caller may act on the items
// whose own status allows it.
const (
	Accepted             Outcome = "accepted"
	AcceptedWithWarnings Outcome = "accepted-with-warnings"
	AcceptedPartial      Outcome = "accepted-partial"
	Rejected             Outcome = "rejected"
)

// A Status is the result of one check. The comment on each field of [Receipt]
// lists the values that it can have.
type Status string

// The statuses, as the specification names them.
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
	// KeyRefResolution is Resolved, or Unresolved if keyRef could not be resolved
	// and only the embedded key was available.
	KeyRefResolution Status `json:"keyRefResolution,omitzero"`
	// SignerAuthorization says whether the signing key belongs to the subject:
	// Verified, Unverified or Failed.
	SignerAuthorization Status `json:"signerAuthorization,omitzero"`
	// FreshnessCheck is Fresh, Expired, Stale (from the future) or NotEvaluated.
	FreshnessCheck Status `json:"freshnessCheck"`
	// RevocationStatus is Active, Suspended, Revoked or Unchecked.
	RevocationStatus Status `json:"revocationStatus"`
	RevocationReason Reason `json:"revocationReason,omitzero"`
	// RevocationByStatusRef means that Active is unproven: only the manifest's
	// statusRef, an endpoint that the presenter can choose, reported it.
	RevocationByStatusRef bool `json:"revocationByStatusRef,omitzero"`

	// PresentationProofStatus is Verified, Failed, MissingRequired or Absent.
	PresentationProofStatus Status `json:"presentationProofStatus,omitzero"`
	// These two are the worst status among the claims that have such a binding.
	HolderBindingStatus   Status          `json:"holderBindingStatus,omitzero"`
	CrossDIDBindingStatus Status          `json:"crossDidBindingStatus,omitzero"`
	LivenessStatus        *LivenessStatus `json:"livenessStatus,omitzero"`
	// EffectiveTrustTier is the highest tier at which a claim was verified.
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

// A FacetStatus is the result for one facet. Status is Processed, or says why
// the facet was withheld: Opaque (it could not be decrypted), ConsentDenied,
// ConsentMissing, TrustTierUnsupported, AssuranceInsufficient or NotProjected.
type FacetStatus struct {
	FacetID string `json:"facetId"`
	Name    string `json:"name,omitzero"`
	Status  Status `json:"status"`
	Explanation
	AssuranceStatus *AssuranceStatus `json:"assuranceStatus,omitzero"`
}

// An AssuranceStatus has the assurance class that the evaluator found, and
// whether it meets the facet's requiredAssuranceClass.
type AssuranceStatus struct {
	AssertedClass string `json:"assertedClass"`
	Met           bool   `json:"met"`
}

// A ConsentStatus is the result for one consent. Status is Valid, Expired
// (which includes not yet valid), Withdrawn, ScopeMismatch, PurposeMismatch or
// ConditionViolated.
type ConsentStatus struct {
	FacetID    string `json:"facetId"`
	ConsentRef string `json:"consentRef"`
	Status     Status `json:"status"`
	// OnlyForPurpose is the consent's purpose, which the caller must keep to. It
	// is set if the context had no IntendedPurpose to compare it with.
	OnlyForPurpose string    `json:"onlyForPurpose,omitzero"`
	CheckedAt      time.Time `json:"checkedAt,omitzero"`
}

// A ClaimStatus is the result for one claim. Status is Verified, Unverified,
// Failed, Unprocessable or TrustTierUnsupported.
type ClaimStatus struct {
	// ClaimRef is the claim's ID or, if it has none, its position, such as
	// "claims[0]".
	ClaimRef string `json:"claimRef"`
	Type     string `json:"type"`
	Status   Status `json:"status"`
	// Tier is the tier at which the claim was verified. With TrustTierUnsupported
	// the claim was not verified at all, and Tier is the highest that it could
	// have reached.
	Tier int `json:"tier"`
	// TrustWeight is the weight that the claim declares, or a lower one if it has
	// not earned that.
	TrustWeight string `json:"trustWeight"`
	// HolderBindingStatus is Verified, Failed, UnsupportedMode or Absent.
	HolderBindingStatus Status `json:"holderBindingStatus"`
	Explanation

	// The remaining fields describe the credential that backs the claim.
	Issuer           string   `json:"issuer,omitzero"`
	CredentialTypes  []string `json:"credentialTypes,omitempty"`
	RevocationStatus Status   `json:"revocationStatus,omitzero"`
	// UnattestedMembers are the claim's members that the credential does not
	// have.
	UnattestedMembers []string `json:"unattestedMembers,omitempty"`
}

// A LivenessStatus proves that a person was present only if ProofStatus is
// Verified. Otherwise its fields only repeat what the holder claims. Method is
// never verified.
type LivenessStatus struct {
	// FreshnessClass is "live", "recent", "stale" or "unknown".
	FreshnessClass string `json:"freshnessClass"`
	// ProofStatus is Verified, Unverified, Failed or Absent.
	ProofStatus  Status `json:"proofStatus"`
	Method       string `json:"method,omitzero"`
	UserVerified *bool  `json:"userVerified,omitzero"`
	Explanation
}

// A DelegationStatus is the result for one delegation. Status is Verified or
// Unverified. The agent may do only what GrantedScopes lists.
type DelegationStatus struct {
	PointerRef         string   `json:"pointerRef"`
	DelegateID         string   `json:"delegateId,omitzero"`
	DelegateType       string   `json:"delegateType"`
	Status             Status   `json:"status"`
	GrantedScopes      []string `json:"grantedScopes"`
	UnrecognizedScopes []string `json:"unrecognizedScopes,omitempty"`
	Explanation
}

// An ActorStatus reports who operates the session, according to the manifest.
// Status is Verified for an agent whose delegation is verified, and Failed for
// an agent that has no delegation. It does not prove that the presenter is that
// agent.
type ActorStatus struct {
	Executor      string   `json:"executor"`
	DelegateID    string   `json:"delegateId,omitzero"`
	Status        Status   `json:"status"`
	GrantedScopes []string `json:"grantedScopes,omitempty"`
}

// A DeviceStatus is the result for one device. Status is Verified if a trusted
// manufacturer has attested the device, and otherwise Unverified or Failed.
type DeviceStatus struct {
	DeviceID string `json:"deviceId"`
	Status   Status `json:"status"`
	Explanation
}

// An UnprocessedEntry is an entry of the manifest that the evaluator did not
// act on.
type UnprocessedEntry struct {
	Kind string `json:"kind"`
	Type string `json:"type"`
	ID   string `json:"id,omitzero"`
}

func blankReceipt() Receipt {
	return Receipt{Type: "um:Receipt", SignatureCheck: NotEvaluated, FreshnessCheck: NotEvaluated, RevocationStatus: Unchecked}
}

// stamp returns the time to put in the receipt, or zero if the context omits
// times.
func (x *evaluation) stamp() time.Time {
	if x.context.OmitProcessedAt {
		return time.Time{}
	}
	return x.now.UTC().Truncate(time.Millisecond)
}

// finish completes the receipt. A rejection leaves nothing to act on.
func (x *evaluation) finish(rejection error) Result {
	r := x.Receipt
	r.ProcessedAt = x.stamp()
	if rejection == nil {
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

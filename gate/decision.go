package gate

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/fednode/fednode/gate/trust"
)

// A Reason is a reason code.
type Reason string

// The reason codes of an allow, and then of a denial.
const (
	passportValid     Reason = "passport_valid"
	issuerTrusted     Reason = "issuer_trusted"
	permissionGranted Reason = "permission_granted"

	signatureInvalid   Reason = "signature_invalid"
	passportExpired    Reason = "passport_expired"
	passportRevoked    Reason = "passport_revoked"
	issuerUntrusted    Reason = "issuer_untrusted"
	revocationStale    Reason = "revocation_stale"
	permissionDenied   Reason = "permission_denied"
	targetMismatch     Reason = "target_mismatch"
	resourceMismatch   Reason = "resource_mismatch"
	constraintViolated Reason = "constraint_violated"
	nonceReplay        Reason = "nonce_replay"
	popInvalid         Reason = "pop_invalid"

	delegationInvalid   Reason = "delegation_invalid"
	parentInvalid       Reason = "parent_invalid"
	privilegeEscalation Reason = "privilege_escalation"
	expiryExceeded      Reason = "expiry_exceeded"
	chainTooDeep        Reason = "chain_too_deep"

	sessionInvalid          Reason = "session_invalid"
	sessionPoPInvalid       Reason = "session_pop_invalid"
	sessionAudienceMismatch Reason = "session_audience_mismatch"
	sessionResourceMismatch Reason = "session_resource_mismatch"
	sessionExhausted        Reason = "session_exhausted"
)

// A Decision is that of section 8.
type Decision struct {
	Version   string `json:"uni_version"`
	RequestID string `json:"request_id"`
	// Outcome is "allow" or "deny".
	Outcome     string    `json:"decision"`
	Reasons     []Reason  `json:"reason_codes"`
	Warnings    []string  `json:"warnings,omitempty"`
	Obligations []string  `json:"obligations,omitempty"`
	At          time.Time `json:"decision_at"`
	Gate        Identity  `json:"gate"`

	// Subject is set for an allow.
	Subject *Subject `json:"subject,omitzero"`
	// Evidence is the entry of the issuer's manifest or of the passport's revocation.
	Evidence trust.Entry `json:"evidence,omitzero"`
	// SessionToken answers a request for a session. RemainingCalls follows a call under one.
	SessionToken   json.RawMessage `json:"session_token,omitzero"`
	RemainingCalls *uint64         `json:"remaining_calls,omitzero"`
	Attestation    json.RawMessage `json:"attestation"`
	// Anchor is the hex hash of the attestation, if that is on its way into the log.
	Anchor string `json:"anchor,omitzero"`
	Debug  *Debug `json:"debug,omitzero"`

	// Cause explains a denial to the gate's operator. It is not for the agent.
	Cause string `json:"-"`
}

// Allowed reports whether the decision is to allow.
func (d *Decision) Allowed() bool { return d != nil && d.Outcome == "allow" }

// An Identity is what a gate says of itself.
type Identity struct {
	ID      string  `json:"id"`
	Profile Profile `json:"profile"`
	Version string  `json:"version"`
}

// A Subject is who was allowed.
type Subject struct {
	// Agent is the one to which the issuer gave a passport. Delegate is the last that
	// was handed it on, by a name that the issuer has not seen.
	Agent    string `json:"agent_id"`
	Delegate string `json:"delegate,omitzero"`
	// Issuer is empty for a passport that only its own key has signed, which can claim any Agent.
	Issuer string     `json:"issuer,omitzero"`
	Tier   trust.Tier `json:"tier"`
}

// Debug explains a denial, at L1 alone.
type Debug struct {
	Hint     string   `json:"hint,omitzero"`
	Expected []string `json:"expected,omitempty"`
}

// A denial is the one error that makes a decision.
type denial struct {
	reasons  []Reason
	cause    string
	expected []string
}

func (d *denial) Error() string { return d.cause }

func (r Reason) because(format string, args ...any) *denial {
	return &denial{reasons: []Reason{r}, cause: fmt.Sprintf(format, args...)}
}

func (d *denial) expecting(values ...string) *denial {
	d.expected = values
	return d
}

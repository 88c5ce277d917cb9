package gate

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/fednode/fednode/gate/trust"
)

// A Reason is a Uniplex reason code, such as "passport_expired".
type Reason string

// The first group are the reason codes of an allow. The rest are for denials.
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

// A Decision is a gate's answer to a request (Uniplex section 8).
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

	// Subject says who was allowed. It is nil in a denial.
	Subject *Subject `json:"subject,omitzero"`
	// Evidence is the transparency log entry that the decision is based on: the
	// issuer's manifest, or the passport's revocation.
	Evidence trust.Entry `json:"evidence,omitzero"`
	// SessionToken is set when a request for a session is allowed. RemainingCalls
	// is set when a call under a session is allowed.
	SessionToken   json.RawMessage `json:"session_token,omitzero"`
	RemainingCalls *uint64         `json:"remaining_calls,omitzero"`
	Attestation    json.RawMessage `json:"attestation"`
	// Anchor is the attestation's SHA-256 in hex. It is set if the hash has been
	// queued for the transparency log.
	Anchor string `json:"anchor,omitzero"`
	Debug  *Debug `json:"debug,omitzero"`

	// Cause explains a denial to the gate's operator. It is left out of the JSON,
	// because the agent is not meant to see it.
	Cause string `json:"-"`
}

// Allowed reports whether the decision is to allow.
func (d *Decision) Allowed() bool { return d != nil && d.Outcome == "allow" }

// An Identity describes the gate that made a decision.
type Identity struct {
	ID      string  `json:"id"`
	Profile Profile `json:"profile"`
	Version string  `json:"version"`
}

// A Subject identifies the agent that a decision allowed.
type Subject struct {
	// Agent is the agent to which the issuer gave the first passport. Delegate is
	// the last agent to which the passport or session was delegated. The issuer
	// has not seen that name, so it does not vouch for it.
	Agent    string `json:"agent_id"`
	Delegate string `json:"delegate,omitzero"`
	// Issuer is empty for a passport that is signed only with its own key. Such a
	// passport can claim any Agent.
	Issuer string     `json:"issuer,omitzero"`
	Tier   trust.Tier `json:"tier"`
}

// Debug explains a denial to the agent. A policy can enable it only at [L1].
type Debug struct {
	Hint     string   `json:"hint,omitzero"`
	Expected []string `json:"expected,omitempty"`
}

// A denial is the error by which a check denies a request. Any other error
// means that the gate could not decide.
type denial struct {
	reasons  []Reason
	cause    string
	expected []string
}

func (d *denial) Error() string { return d.cause }

func (r Reason) because(format string, args ...any) *denial {
	return &denial{reasons: []Reason{r}, cause: fmt.Sprintf(format, args...)}
}

// expecting records the values that would have been accepted, for [Debug].
func (d *denial) expecting(values ...string) *denial {
	d.expected = values
	return d
}

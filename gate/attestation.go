package gate

import (
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// attestation is the JSON form of an attestation (Uniplex section 9). Its
// fields are in JCS order, so that it need not be sorted after marshalling.
type attestation struct {
	Action      string      `json:"action,omitzero"`
	ID          string      `json:"attestation_id"`
	Checks      []check     `json:"checks_performed,omitempty"`
	CreatedAt   time.Time   `json:"created_at"`
	Outcome     string      `json:"decision"`
	Evidence    trust.Entry `json:"evidence,omitzero"`
	Gate        Identity    `json:"gate"`
	PassportID  string      `json:"passport_id,omitzero"`
	PolicyHash  string      `json:"policy_hash,omitzero"`
	Profile     Profile     `json:"profile"`
	Reasons     []Reason    `json:"reason_codes"`
	RequestHash string      `json:"request_hash,omitzero"`
	RequestID   string      `json:"request_id"`
	RequestType string      `json:"request_type,omitzero"`
	Resource    string      `json:"resource,omitzero"`
	Subject     *Subject    `json:"subject,omitzero"`
	Target      string      `json:"target,omitzero"`
	Version     string      `json:"uni_version"`
}

type check struct {
	Name   string `json:"check"`
	Result string `json:"result"`
}

// attest adds the attestation to the decision, and signs it at L3 or if the
// policy anchors attestations. Only an allow is anchored in the transparency
// log, so that unauthenticated callers cannot fill the log.
func (e *evaluation) attest() (err error) {
	d, profile := &e.decision, e.Profile()
	a := attestation{
		ID: "att_" + rand.Text(), CreatedAt: d.At, Outcome: d.Outcome, Gate: d.Gate, PassportID: e.passportID(),
		Profile: profile, Reasons: d.Reasons, RequestID: e.id, Version: d.Version,
	}
	if e.grant != nil {
		a.RequestType = grantType
	}
	if profile != L1 || e.Attestation.Anchor {
		a.Action, a.Target, a.Resource, a.Checks, a.Subject = e.action, e.target, e.resource, e.checks, d.Subject
	}
	if profile != L3 && !e.Attestation.Anchor {
		d.Attestation, err = ijson.Marshal(a)
		return err
	}
	a.PolicyHash, a.RequestHash, a.Evidence = e.hash, digest(e.doc.Bytes()), d.Evidence
	if d.Attestation, err = signed(e, a); err != nil || !e.Attestation.Anchor || !d.Allowed() {
		return err
	}
	if hash := sha256.Sum256(d.Attestation); e.cfg.Anchor(hash) {
		d.Anchor = hex.EncodeToString(hash[:])
	} else {
		e.warn("not_anchored")
	}
	return nil
}

// signed returns the JCS form of object, with the gate's signature in its proof
// member.
func signed[T attestation | session](e *evaluation, object T) ([]byte, error) {
	data, err := ijson.Marshal(object)
	doc, notJSON := ijson.ParseObject(data)
	signer, noKey := e.cfg.Signer(e.ctx)
	if err := errors.Join(err, notJSON, noKey); err != nil {
		return nil, errors.New("the gate cannot sign: " + err.Error())
	}
	doc, err = passport.Sign(doc, signer.Key, signer.KID)
	return doc.Bytes(), err
}

// An Attestation is a gate's record of one decision. [ParseAttestation] does
// not check its signature, so do not trust its fields until
// [Attestation.Verify] succeeds.
type Attestation struct {
	ID, RequestID, PassportID string
	// Outcome is "allow" or "deny". Action is empty if a session was asked for.
	Outcome                  string
	Action, Target, Resource string
	Reasons                  []Reason
	Gate                     Identity
	CreatedAt                time.Time
	PolicyHash, RequestHash  string
	// KID names the key that signed the attestation. It is empty for an unsigned
	// one.
	KID string
	// Hash is the SHA-256 of the attestation's JCS form, which is the value that
	// is anchored in a transparency log.
	Hash [sha256.Size]byte

	proof passport.Proof
}

// ParseAttestation parses an attestation, or a decision that contains one.
func ParseAttestation(data []byte) (*Attestation, error) {
	return ijson.Read(data, func(f *ijson.Fields) *Attestation {
		if !f.Has("attestation") {
			return readAttestation(f)
		}
		a := ijson.Value(f, "attestation", ijson.Nested(readAttestation))
		if f.Err() == nil && f.Text("decision") != a.Outcome {
			f.Fail("decision", errors.New("does not match the decision in its attestation"))
		}
		return a
	})
}

func readAttestation(f *ijson.Fields) *Attestation {
	a := &Attestation{
		ID: ijson.Text(f, "attestation_id", passport.Name), RequestID: f.Text("request_id"), PassportID: f.Text("passport_id"),
		Outcome: ijson.Text(f, "decision", syntax.OneOf("allow", "deny")),
		Action:  f.Text("action"), Target: f.Text("target"), Resource: f.Text("resource"),
		Reasons: ijson.OptionalList(f, "reason_codes", ijson.MaxItems,
			ijson.TextItem(func(s string) (Reason, error) { return Reason(s), nil })),
		CreatedAt: ijson.Text(f, "created_at", syntax.Time), PolicyHash: f.Text("policy_hash"), RequestHash: f.Text("request_hash"),
		Hash: sha256.Sum256(f.Bytes()),
	}
	gate := ijson.Value(f, "gate", passport.Object)
	a.Gate = Identity{gate.Text("id"), Profile(f.Text("profile")), gate.Text("version")}
	if f.Has("proof") {
		a.proof = passport.ReadProof(f)
		a.KID = a.proof.KID
	}
	return a
}

// Verify checks that the attestation was signed by one of keys, which are the
// gate's public keys.
func (a *Attestation) Verify(keys ...crypto.PublicKey) error {
	if a.proof.Payload == nil {
		return refusal.SignatureInvalid.Errorf("proof: is missing; a gate signs at L3, or if it anchors")
	}
	if !slices.ContainsFunc(keys, a.proof.IsBy) {
		return refusal.SignatureInvalid.Errorf("proof: was not made by the gate's key over this content")
	}
	return nil
}

// IsOf reports whether the attestation is about this request, by comparing
// RequestHash with the hash of the request's JCS form.
func (a *Attestation) IsOf(request []byte) bool {
	canonical, err := ijson.Canonical(request)
	return err == nil && a.RequestHash == digest(canonical)
}

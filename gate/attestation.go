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

// attestation is that of section 9. Its members are in JCS order, which spares a rewriting.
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

// attest anchors only an allow, so that strangers cannot fill the log.
func (r *run) attest() (err error) {
	d, profile := &r.decision, r.Profile()
	a := attestation{
		ID: "att_" + rand.Text(), CreatedAt: d.At, Outcome: d.Outcome, Gate: d.Gate, PassportID: r.passportID(),
		Profile: profile, Reasons: d.Reasons, RequestID: r.id, Version: d.Version,
	}
	if r.grant != nil {
		a.RequestType = grantType
	}
	if profile != L1 || r.Attestation.Anchor {
		a.Action, a.Target, a.Resource, a.Checks, a.Subject = r.action, r.target, r.resource, r.checks, d.Subject
	}
	if profile != L3 && !r.Attestation.Anchor {
		d.Attestation, err = ijson.Marshal(a)
		return err
	}
	a.PolicyHash, a.RequestHash, a.Evidence = r.hash, digest(r.doc.Bytes()), d.Evidence
	if d.Attestation, err = signed(r, a); err != nil || !r.Attestation.Anchor || !d.Allowed() {
		return err
	}
	if hash := sha256.Sum256(d.Attestation); r.cfg.Anchor(hash) {
		d.Anchor = hex.EncodeToString(hash[:])
	} else {
		r.warn("not_anchored")
	}
	return nil
}

// signed returns the JCS form of an object with the gate's proof.
func signed[T attestation | session](r *run, object T) ([]byte, error) {
	data, err := ijson.Marshal(object)
	doc, notJSON := ijson.ParseObject(data)
	signer, noKey := r.cfg.Signer(r.ctx)
	if err := errors.Join(err, notJSON, noKey); err != nil {
		return nil, errors.New("the gate cannot sign: " + err.Error())
	}
	doc, err = passport.Sign(doc, signer.Key, signer.KID)
	return doc.Bytes(), err
}

// An Attestation has been read, and is the gate's word once [Attestation.Verify] says so.
type Attestation struct {
	ID, RequestID, PassportID string
	// Outcome is "allow" or "deny". Action is empty if a session was asked for.
	Outcome                  string
	Action, Target, Resource string
	Reasons                  []Reason
	Gate                     Identity
	CreatedAt                time.Time
	PolicyHash, RequestHash  string
	// KID names the key that signed it, and is empty if none did.
	KID string
	// Hash is what a log anchors.
	Hash [sha256.Size]byte

	proof passport.Proof
}

// ParseAttestation reads an attestation, or the one in a decision.
func ParseAttestation(data []byte) (*Attestation, error) {
	return ijson.Read(data, func(f *ijson.Fields) *Attestation {
		if !f.Has("attestation") {
			return readAttestation(f)
		}
		a := ijson.Value(f, "attestation", ijson.Nested(readAttestation))
		if f.Err() == nil && f.Text("decision") != a.Outcome {
			f.Fail("decision", errors.New("is not that of its attestation"))
		}
		return a
	})
}

func readAttestation(f *ijson.Fields) *Attestation {
	a := &Attestation{
		ID: ijson.Text(f, "attestation_id", passport.Name), RequestID: f.Text("request_id"), PassportID: f.Text("passport_id"),
		Outcome: ijson.Text(f, "decision", syntax.OneOf("allow", "deny")), Action: f.Text("action"), Target: f.Text("target"), Resource: f.Text("resource"),
		Reasons:   ijson.OptionalList(f, "reason_codes", ijson.MaxItems, ijson.TextItem(func(s string) (Reason, error) { return Reason(s), nil })),
		CreatedAt: ijson.Text(f, "created_at", syntax.Time), PolicyHash: f.Text("policy_hash"), RequestHash: f.Text("request_hash"),
		Hash: sha256.Sum256(f.Bytes()),
	}
	gate := ijson.Value(f, "gate", passport.Object)
	if a.Gate = (Identity{gate.Text("id"), Profile(f.Text("profile")), gate.Text("version")}); f.Has("proof") {
		a.proof = passport.ReadProof(f)
		a.KID = a.proof.KID
	}
	return a
}

// Verify checks that one of the gate's keys has signed it.
func (a *Attestation) Verify(keys ...crypto.PublicKey) error {
	if a.proof.Payload == nil {
		return refusal.SignatureInvalid.Errorf("proof: is missing; a gate signs at L3, or if it anchors")
	}
	if !slices.ContainsFunc(keys, a.proof.IsBy) {
		return refusal.SignatureInvalid.Errorf("proof: was not made by the gate's key over this content")
	}
	return nil
}

// IsOf reports whether it is the attestation of this request.
func (a *Attestation) IsOf(request []byte) bool {
	canonical, err := ijson.Canonical(request)
	return err == nil && a.RequestHash == digest(canonical)
}

package gate

import (
	"cmp"
	"crypto"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// A Permission is one entry in a passport's permissions, in its JSON form.
type Permission struct {
	Action    string   `json:"action"`
	Resources []string `json:"resources,omitempty"`
	Target    string   `json:"target,omitzero"`
	// Constraints maps a constraint's name to its JSON value, for example
	// "rate_limit" to `"100/hour"`.
	Constraints map[string]json.RawMessage `json:"constraints,omitempty"`
	ExpiresAt   time.Time                  `json:"expires_at,omitzero"`
}

// Terms are the contents of a passport.
type Terms struct {
	// ID is the passport's ID. If it is empty, a random one is generated.
	ID    string `json:"passport_id"`
	Agent string `json:"agent_id"`
	// Holder is the agent's key, which it needs to prove possession or to delegate.
	Holder crypto.PublicKey `json:"-"`
	// Issuer is empty for a self-issued passport.
	Issuer      string       `json:"issuer,omitzero"`
	Permissions []Permission `json:"permissions"`
	IssuedAt    time.Time    `json:"issued_at"`
	ExpiresAt   time.Time    `json:"expires_at"`
}

// Issue returns a passport signed by s, in JCS form. A self-issued passport
// must be signed with its holder's key.
func Issue(t Terms, s Signer) ([]byte, error) {
	if t.Issuer == "" && !pubkey.Equal(s.Key.Public(), t.Holder) {
		return nil, errors.New("a self-issued passport must be signed with its holder's key")
	}
	p, err := t.sign(ijson.Object{}, s)
	if err != nil {
		return nil, err
	}
	return p.Doc.Bytes(), nil
}

// Delegate returns a passport that passes on some of parent's permissions.
// holder is the private key of parent's holder, and signs it. Each permission
// inherits from parent the limits that it does not set itself.
func Delegate(parent []byte, t Terms, holder crypto.Signer) ([]byte, error) {
	from, err := readPassport(parent)
	if err != nil {
		return nil, err
	}
	if !pubkey.Equal(holder.Public(), from.Key) {
		return nil, errors.New("the key does not belong to the parent's holder")
	}
	given, err := termsOf(from)
	if err != nil {
		return nil, err
	}
	t.Issuer, t.Permissions = given.Issuer, slices.Clone(t.Permissions)
	for i := range t.Permissions {
		t.Permissions[i].inherit(given.Permissions, from.Permissions)
	}
	delegation := ijson.Object{}.WithText("parent_passport_id", from.ID).WithText("delegated_by", from.Agent).
		WithText("delegated_at", wholeSeconds(t.IssuedAt)).With("chain", ijson.Raw(`[{"passport":`+string(from.Doc.Bytes())+`}]`))
	if len(from.Chain()) > passport.MaxDepth {
		return nil, fmt.Errorf("the parent has been delegated %d times, and no gate accepts more", passport.MaxDepth)
	}
	p, err := t.sign(ijson.Object{}.With("delegation", delegation.Bytes()), Signer{Key: holder})
	if err == nil {
		err = checkAttenuation(p, from)
	}
	if err != nil {
		return nil, err
	}
	return p.Doc.Bytes(), nil
}

// inherit fills in the limits that p does not set, from the first parent
// permission that covers p's action and resources. written and read are the
// parent's permissions in their JSON and parsed forms.
func (p *Permission) inherit(written []Permission, read []passport.Permission) {
	i := slices.IndexFunc(read, func(from passport.Permission) bool {
		return passport.Covers(from.Action, p.Action) && !slices.ContainsFunc(p.Resources, func(resource string) bool {
			canonical, _ := passport.Resource(resource)
			return !passport.HasResource(from.Resources, canonical)
		})
	})
	if i < 0 {
		return
	}
	if p.Resources == nil {
		p.Resources = read[i].Resources
	}
	constraints := map[string]json.RawMessage{}
	maps.Copy(constraints, written[i].Constraints)
	maps.Copy(constraints, p.Constraints)
	p.Target, p.ExpiresAt, p.Constraints = cmp.Or(p.Target, written[i].Target), cmp.Or(p.ExpiresAt, written[i].ExpiresAt), constraints
}

func wholeSeconds(t time.Time) string { return syntax.FormatTime(t.Truncate(time.Second)) }

func (t Terms) sign(doc ijson.Object, s Signer) (*passport.Passport, error) {
	if !t.ExpiresAt.After(t.IssuedAt) {
		return nil, errors.New("the passport would expire before it is issued")
	}
	identity := ijson.Object{}.WithText("agent_id", t.Agent)
	if t.Holder != nil {
		key, err := pubkey.JWK(t.Holder)
		if err != nil {
			return nil, fmt.Errorf("the holder's key %w", err)
		}
		identity = identity.With("public_key", key.Bytes())
	}
	// Section 6.4 requires a tier, although a gate should not trust the tier that
	// a passport claims.
	issuer := ijson.Object{}.WithText("id", t.Issuer).WithText("tier", string(trust.Internal))
	if t.Issuer == "" {
		issuer = issuer.WithText("id", "issuer:self").WithText("tier", string(trust.Self))
	}
	permissions, err := ijson.MarshalCanonical(t.Permissions)
	if err != nil {
		return nil, fmt.Errorf("permissions: %w", err)
	}
	provenance := ijson.Object{}.With("issuer", issuer.Bytes()).
		WithText("issued_at", wholeSeconds(t.IssuedAt)).WithText("expires_at", wholeSeconds(t.ExpiresAt))
	doc = doc.WithText("uni_version", passport.Version).WithText("passport_id", cmp.Or(t.ID, "pass_"+rand.Text())).
		With("identity", identity.Bytes()).With("permissions", permissions).With("provenance", provenance.Bytes())
	if doc, err = passport.Sign(doc, s.Key, s.KID); err != nil {
		return nil, err
	}
	return readPassport(doc.Bytes())
}

func readPassport(data []byte) (*passport.Passport, error) {
	data, err := ijson.Canonical(data)
	if err != nil {
		return nil, err
	}
	return passport.Parse(data)
}

func termsOf(p *passport.Passport) (Terms, error) {
	t := Terms{ID: p.ID, Agent: p.Agent, Holder: p.Key, IssuedAt: p.IssuedAt, ExpiresAt: p.ExpiresAt}
	if !p.IsSelf {
		t.Issuer = p.Issuer
	}
	if p.Permissions == nil {
		return t, nil
	}
	err := ijson.Unmarshal(p.Doc.Get("permissions"), &t.Permissions)
	return t, err
}

// An Inspection is the contents of one passport, with the results of the checks
// that need no issuer's key.
type Inspection struct {
	Terms
	// KID is the ID of the signing key, or empty if the passport names none.
	KID string `json:"kid,omitzero"`
	// Hash is the SHA-256 of the bytes that the signature covers.
	Hash []byte `json:"-"`
	// Verified means that the passport is signed with its own key (if it is
	// self-issued) or with its parent's. If Verified is false and there is no
	// Fault, only a gate that knows the issuer's keys can check the signature.
	Verified bool `json:"signature_verified"`
	// Fault, if set, says why every gate would deny the passport at any date.
	Fault string `json:"fault,omitzero"`
	// Unknown lists the constraints that a gate cannot evaluate. At L2 and L3, a
	// permission that has one allows nothing.
	Unknown []string `json:"unknown_constraints,omitempty"`
}

// Inspect parses a passport without verifying its issuer. It returns the
// passport's ancestors, oldest first, followed by the passport itself.
func Inspect(data []byte) (chain []Inspection, err error) {
	last, err := readPassport(data)
	if err != nil {
		return nil, err
	}
	for _, p := range last.Chain() {
		in := Inspection{KID: p.Proof.KID, Hash: p.Hash[:]}
		if in.Terms, err = termsOf(p); err != nil {
			return nil, err
		}
		if chain != nil {
			in.Issuer = chain[0].Issuer // the issuer that a delegated passport names is not trusted
		}
		for _, permission := range p.Permissions {
			in.Unknown = append(in.Unknown, permission.Unknown...)
		}
		switch d := p.Delegation; {
		case d == nil:
			in.Verified = p.IsSelf && p.Proof.IsBy(p.Key)
		case d.Parent == nil:
			in.Fault = "its parent is not in its delegation.chain"
		default:
			in.Verified = p.Proof.IsBy(d.Parent.Key)
			if err := checkAttenuation(p, d.Parent); err != nil {
				in.Fault = err.Error()
			}
		}
		if in.Issuer == "" && !in.Verified && in.KID == "" {
			in.Fault = cmp.Or(in.Fault, "its signature was not made by the expected key")
		}
		chain = append(chain, in)
	}
	return chain, nil
}

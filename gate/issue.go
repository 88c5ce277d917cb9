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

// A Permission is one of a passport's, as it is written.
type Permission struct {
	Action    string   `json:"action"`
	Resources []string `json:"resources,omitempty"`
	Target    string   `json:"target,omitzero"`
	// Constraints has JSON values by name, as "rate_limit" has `"100/hour"`.
	Constraints map[string]json.RawMessage `json:"constraints,omitempty"`
	ExpiresAt   time.Time                  `json:"expires_at,omitzero"`
}

// Terms are what a passport says.
type Terms struct {
	// ID is random unless it is given.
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

// Issue returns a passport in JCS form. A self-issued one is signed by its holder.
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

// Delegate returns a passport with some of parent's permissions, signed by parent's
// holder. Each permission inherits the limits that it does not set itself.
func Delegate(parent []byte, t Terms, holder crypto.Signer) ([]byte, error) {
	from, err := readPassport(parent)
	if err != nil {
		return nil, err
	}
	if !pubkey.Equal(holder.Public(), from.Key) {
		return nil, errors.New("the key is not that of the parent's holder")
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
		return nil, fmt.Errorf("the parent has been delegated %d times, and no gate takes more", passport.MaxDepth)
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

// inherit takes after the first permission that has its action and its resources.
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
	// Section 6.4 wants a tier, though no gate should believe it.
	issuer := ijson.Object{}.WithText("id", t.Issuer).WithText("tier", string(trust.Internal))
	if t.Issuer == "" {
		issuer = issuer.WithText("id", "issuer:self").WithText("tier", string(trust.Self))
	}
	permissions, err := ijson.MarshalCanonical(t.Permissions)
	if err != nil {
		return nil, fmt.Errorf("permissions: %w", err)
	}
	provenance := ijson.Object{}.With("issuer", issuer.Bytes()).WithText("issued_at", wholeSeconds(t.IssuedAt)).WithText("expires_at", wholeSeconds(t.ExpiresAt))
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

// An Inspection is what one passport says, and what can be checked with no issuer's key.
type Inspection struct {
	Terms
	// KID names the key that signed it, if it does.
	KID string `json:"kid,omitzero"`
	// Hash is that of what its signature covers.
	Hash []byte `json:"-"`
	// Verified means that its own key, or its parent's, has signed it. Otherwise that
	// is for a gate to find, unless there is a Fault.
	Verified bool `json:"signature_verified"`
	// Fault is why no gate would take it, whatever the date.
	Fault string `json:"fault,omitzero"`
	// Unknown has the constraints that a gate cannot evaluate, and denies from L2.
	Unknown []string `json:"unknown_constraints,omitempty"`
}

// Inspect reads a passport, and returns its ancestors and then itself.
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
			in.Issuer = chain[0].Issuer // a delegate's word on that counts for nothing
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
			in.Fault = cmp.Or(in.Fault, "its signature is not that of the key which should have made it")
		}
		chain = append(chain, in)
	}
	return chain, nil
}

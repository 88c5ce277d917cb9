// Package passport implements the format of Uniplex passports: parsing,
// signing, matching permissions, and the canonical forms of targets and
// resources.
package passport

import (
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

const (
	// Version is the version of the Uniplex specification.
	Version = "2026-01-25"

	// MaxSize limits a passport's size in bytes. It leaves room for the longest
	// chain of large passports.
	MaxSize = 64 << 10

	// MaxDepth is the most delegations that fit within the JSON nesting limit.
	MaxDepth = 6
)

// A Passport is a parsed passport. Nothing in it has been verified.
type Passport struct {
	ID, Agent, Issuer string
	// IsSelf means that the passport claims to be self-issued.
	IsSelf bool
	// Key is the holder's public key, or nil if the passport has none.
	Key                 crypto.PublicKey
	IssuedAt, ExpiresAt time.Time
	Permissions         []Permission
	// Score is the trust score. It is valid until ScoreExpires, unless that is
	// zero.
	Score        float64
	ScoreExpires time.Time
	Proof        Proof
	// Hash is the SHA-256 of the signed bytes. It identifies the passport, which
	// ID cannot do because anyone can reuse another passport's ID.
	Hash [sha256.Size]byte
	// Delegation is nil for a passport straight from its issuer.
	Delegation *Delegation
	Doc        ijson.Object
}

// A Delegation is what a passport says about its parent. Parent is nil if the
// parent passport is not embedded.
type Delegation struct {
	ParentID, By string
	Parent       *Passport
}

// Object parses a JSON object that is in JCS form.
func Object(raw []byte) (ijson.Object, error) { return ijson.Inner(raw) }

// WithoutNulls drops null members, which the Uniplex SDKs write for absent
// values.
func WithoutNulls(doc ijson.Object) ijson.Object {
	var nulls []string
	for name, value := range doc.All() {
		// Removing a member costs a pass over the object, and no valid object has
		// this many nulls.
		if value.Kind() == 'n' && len(nulls) < 32 {
			nulls = append(nulls, name)
		}
	}
	return doc.Without(nulls...)
}

// Parse reads a passport that is in JCS form.
func Parse(raw []byte) (*Passport, error) {
	if len(raw) > MaxSize {
		return nil, fmt.Errorf("is over the limit of %d bytes", MaxSize)
	}
	return ijson.Nested(func(f *ijson.Fields) *Passport { return read(f, nil) })(raw)
}

// read parses a passport. rest is the remainder of its child's
// delegation.chain, and is used if the passport has no chain of its own.
func read(f *ijson.Fields, rest []ijson.Object) *Passport {
	p := &Passport{Doc: f.Object}
	if !f.Has("proof") && f.Has("signature") {
		p.Proof = Detached(f.Without("signature").Bytes(), ijson.Text(f, "signature", syntax.AnyText))
	} else {
		p.Proof = ReadProof(f)
	}
	f.Object = WithoutNulls(f.Object)
	ijson.Text(f, "uni_version", syntax.OneOf(Version))
	p.ID, p.Hash = ijson.Text(f, "passport_id", Name), sha256.Sum256(p.Proof.Payload)
	ijson.Value(f, "identity", ijson.Nested(p.readIdentity))
	if key := ijson.Optional(f, "public_key", pubkey.ParseSigning); p.Key == nil {
		p.Key = key
	} else if key != nil && !pubkey.Equal(key, p.Key) {
		f.Fail("public_key", errors.New("is not identity.public_key"))
	}
	// The SDKs' format is recognized by signed members only. The position of the
	// signature is not signed, so anyone could change it.
	issuer := ijson.Value(f, "provenance", ijson.Nested(p.readProvenance))
	isSDK := f.Has("public_key") && issuer.Has("type") && !issuer.Has("tier")
	p.Permissions = ijson.OptionalList(f, "permissions", MaxItems, ijson.Nested(func(f *ijson.Fields) Permission {
		return readPermission(f, p.ExpiresAt, isSDK)
	}))
	p.readScore(f.Get("trust"))
	p.Delegation = ijson.Optional(f, "delegation", ijson.Nested(func(f *ijson.Fields) *Delegation { return readDelegation(f, rest) }))
	return p
}

func (p *Passport) readIdentity(f *ijson.Fields) *Passport {
	f.Object = WithoutNulls(f.Object)
	p.Agent, p.Key = ijson.Text(f, "agent_id", Name), ijson.Optional(f, "public_key", pubkey.ParseSigning)
	return p
}

func (p *Passport) readProvenance(f *ijson.Fields) (issuer ijson.Object) {
	p.IssuedAt, p.ExpiresAt = ijson.Text(f, "issued_at", syntax.Time), ijson.Text(f, "expires_at", syntax.Time)
	return ijson.Value(f, "issuer", ijson.Nested(func(f *ijson.Fields) ijson.Object {
		p.Issuer, p.IsSelf = ijson.Text(f, "id", Name), f.Text("tier") == "self" || f.Text("type") == "self"
		return f.Object
	}))
}

// readScore reads the trust score. A malformed score is treated as absent,
// because a score is advisory.
func (p *Passport) readScore(raw ijson.Raw) {
	if raw == nil {
		return
	}
	evidence, _ := ijson.Inner(raw)
	score, err := ijson.Nested(func(f *ijson.Fields) float64 {
		p.ScoreExpires = ijson.OptionalText(f, "expires_at", syntax.Time)
		return ijson.Value(f, "score", parseNumber)
	})(evidence.Get("score"))
	if err == nil {
		p.Score = score
	}
}

func readDelegation(f *ijson.Fields, rest []ijson.Object) *Delegation {
	d := &Delegation{ParentID: ijson.OptionalText(f, "parent_passport_id", Name), By: ijson.OptionalText(f, "delegated_by", Name)}
	chain := ijson.OptionalList(f, "chain", MaxItems, Object)
	if len(chain) == 0 {
		chain = rest
	}
	if len(chain) > 0 {
		first := &ijson.Fields{Object: chain[0]}
		d.Parent = ijson.Value(first, "passport", ijson.Nested(func(f *ijson.Fields) *Passport { return read(f, chain[1:]) }))
		if first.Err() != nil {
			f.Fail("chain[0]", first.Err())
		}
	}
	return d
}

// Chain returns the passport's embedded ancestors, oldest first, followed by
// the passport itself.
func (p *Passport) Chain() []*Passport {
	if p.Delegation == nil || p.Delegation.Parent == nil {
		return []*Passport{p}
	}
	return append(p.Delegation.Parent.Chain(), p)
}

// Escalation returns the first permission of p that no permission of parent
// includes, or nil if there is none.
func (p *Passport) Escalation(parent *Passport) *Permission {
	for _, own := range p.Permissions {
		if !slices.ContainsFunc(parent.Permissions, func(given Permission) bool { return given.includes(own) }) {
			return &own
		}
	}
	return nil
}

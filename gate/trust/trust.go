// Package trust tells a gate who an issuer is, and what it has revoked: from a
// local trust store, or from the registry of a fednode.
package trust

import (
	"context"
	"crypto"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
)

// A Source is safe for concurrent use, and its callers change nothing that it returns.
type Source interface {
	// Issuer returns nil for an issuer that the source does not know.
	Issuer(ctx context.Context, id string) (*Issuer, error)
	// Revocations returns what is revoked of one passport, and how long ago that
	// was last confirmed.
	Revocations(ctx context.Context, issuer, passportID string) (found []Revocation, age time.Duration, err error)
}

// A Tier says how far an issuer has been vetted.
type Tier string

// The tiers, from the lowest.
const (
	Self      Tier = "self"
	Internal  Tier = "internal"
	Verified  Tier = "verified"
	Certified Tier = "certified"
)

var tiers = []Tier{Self, Internal, Verified, Certified}

// ParseTier returns the tier with this name.
func ParseTier(name string) (Tier, error) { return syntax.OneOf(tiers...)(name) }

// Meets reports whether t is at least floor, which may be empty.
func (t Tier) Meets(floor Tier) bool { return slices.Index(tiers, t) >= slices.Index(tiers, floor) }

// An Issuer is what a source knows of one.
type Issuer struct {
	// Holder, if set, is the authority that speaks for it. A kid may name either.
	Holder string
	// Tier is empty if the source vets nobody, and the policy then gives it.
	Tier Tier
	Keys []Key
	// Inactive says why none of its keys counts, if that is so. Nor does any after
	// Expires, unless that is zero.
	Inactive string
	Expires  time.Time
	Entry    Entry
	// Age is how long ago all this was last confirmed.
	Age time.Duration
}

// A Key counts for the passports that were issued from From until Until. Either may be zero.
type Key struct {
	// ID is what follows the "#" of a kid.
	ID          string
	Public      crypto.PublicKey
	From, Until time.Time
	Revoked     bool
}

// A Revocation ends a passport or, if it has Actions, only those.
type Revocation struct {
	Actions []string
	// Hash, if set, spares any other passport with the same id.
	Hash  []byte
	Entry Entry
}

// RevocationOf returns what a logged statement revokes.
func RevocationOf(t rules.PassportTerms, at Entry) Revocation {
	return Revocation{t.Actions, t.Hash, at}
}

// An Entry is the place in a log that a finding rests on, or zero.
type Entry struct {
	Index  uint64 `json:"index"`
	Origin string `json:"origin"`
}

// KeysOf gives each key of an authority the time for which it was current. The current key is
// the last. That time is empty for a key that verifies nothing: see [rules.KeyPeriod].
func KeysOf(history rotation.History) (keys []Key) {
	for _, p := range rules.KeyPeriods(history) {
		k := Key{ID: p.Key.ID, Public: p.Key.Public, From: p.From, Until: p.Until, Revoked: p.Revoked}
		if !p.Verifies && !p.Revoked {
			k.Until = time.Unix(0, 0)
		}
		keys = append(keys, k)
	}
	return keys
}

// Package rules decides whether a registry accepts an event.
//
// The rules are pure: they read a [State] and return a [Change] or a refusal,
// and the caller commits the change. Whoever passes a log's entries to [Read]
// and [Replay], in their order, reaches the state of the node that wrote it.
//
// Keys and names are judged apart. A manifest that a peer relays is accepted on
// its keys and its own URI, and any other entity that cannot be granted to it is
// withheld. So a key change reaches every node, whatever the manifest lists.
package rules

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules/internal/keyhistory"
	"github.com/fednode/fednode/rotation"
)

// Version is that of the rules by which a node judges new events. Each entry carries it,
// and one without is judged by the first rules, under which it was logged.
const Version = 2

// State is what has been accepted so far. Its errors are passed through.
type State interface {
	// Authority returns the authority with this URI, or nil.
	Authority(uri string) (*Authority, error)
	// Holder returns the URI of the authority that holds entity, or "".
	Holder(entity string) (string, error)
}

// An Authority is what the rules need to know of one.
type Authority struct {
	// Hash, IssuedAt and RecoveryKey are those of its current manifest.
	Hash     [sha256.Size]byte
	IssuedAt time.Time
	// Entities are those of the manifest that it holds, and Withheld are the others.
	Entities, Withheld []string
	Keys               rotation.History

	RecoveryKey ed25519.PublicKey
	// Retired means that the operator has ended it. It then has nothing but Keys.
	Retired bool
	// Source is the id of the peer that brought all of its manifests, if one did.
	Source string
	// Suspended means that this peer has retired it. It keeps its entities, and none resolves.
	Suspended bool
}

// NewAuthority returns the authority whose current manifest is m, with nothing withheld.
func NewAuthority(m *manifest.Manifest, keys rotation.History) *Authority {
	return &Authority{Hash: m.Hash(), IssuedAt: m.IssuedAt(), Entities: m.Entities(), Keys: keys, RecoveryKey: m.RecoveryKey()}
}

// Value returns what its entities look up to: the hash of its manifest, or of the
// first revocation of that manifest's key, or zero while it is suspended.
func (a *Authority) Value() (value [sha256.Size]byte) {
	if a.Suspended {
		return value
	}
	if !a.IsRevoked() {
		return a.Hash
	}
	pinned, _ := a.Keys.Pinned()
	for _, r := range slices.Backward(a.Keys) {
		if r.Key.Public.Equal(pinned.Public) {
			if !r.Revoked {
				break
			}
			value = cmp.Or(r.Revocation, r.Cascade)
		}
	}
	return value
}

// IsRevoked reports whether its current key is revoked.
func (a *Authority) IsRevoked() bool {
	return len(a.Keys) > 0 && a.Keys[len(a.Keys)-1].Revoked && !a.Retired
}

func (a *Authority) keys() *keyhistory.Keys { return keyhistory.Load(a.Keys, a.RecoveryKey) }

// withKeys returns a copy of the authority with more records of keys.
func (a *Authority) withKeys(added rotation.History) *Authority {
	after := *a
	after.Keys = slices.Concat(a.Keys, added)
	return &after
}

// A Change is what follows from accepting an event, besides a manifest's
// becoming the authority's current one.
type Change struct {
	// Repeat means that it is in force already, and that nothing is to be logged.
	Repeat bool
	// Earlier is, for a revocation that is a repeat, the hash of the one in force.
	Earlier [sha256.Size]byte
	// Recovered means that a manifest brings a new link by the recovery key.
	Recovered bool
	// Regranted means that a manifest is the current one, and is logged again for Claimed.
	Regranted bool
	// Keys is to be appended to the authority's key history.
	Keys rotation.History
	// Claimed and Released are the entities that it starts and stops holding.
	Claimed, Released []string
	// Withheld are all the entities that a manifest lists and its authority does not hold.
	Withheld []string
	// Topics are those on which a [Notice] becomes the last word.
	Topics []Topic

	// via is the id of the peer that brought a manifest.
	via string
}

// Backfilled returns the keys that a manifest's change adds as ancestors of a key that the
// authority had before.
func (c Change) Backfilled(before *Authority) (keys []rotation.Key) {
	if before == nil || before.Retired || c.Recovered {
		return nil
	}
	// Under either version of the rules, they stand before the record of the pinned key.
	pinned, _ := before.Keys.Pinned()
	end := slices.IndexFunc(c.Keys, func(r rotation.Record) bool { return r.Key.Equal(pinned) })
	known := map[string]bool{}
	for _, r := range before.Keys {
		known[r.Key.ID] = true
	}
	for _, r := range c.Keys[:max(end, 0)] {
		if r.Backfilled || !known[r.Key.ID] {
			keys = append(keys, r.Key)
		}
	}
	return keys
}

// A KeyPeriod is one key of an authority, and the time for which it was current.
type KeyPeriod struct {
	Key rotation.Key
	// From is zero if no link says when it took over. Until is zero for the current key.
	From, Until time.Time
	Revoked     bool
	// Verifies is false for a key that verifies no signature, whatever its date: one that is
	// revoked, that came before a recovery, or that was added to the history as an ancestor.
	Verifies bool
}

// KeyPeriods returns the keys of a history. The current one is the last.
func KeyPeriods(history rotation.History) (periods []KeyPeriod) {
	for _, p := range keyhistory.Load(history, nil).Periods() {
		periods = append(periods, KeyPeriod(p))
	}
	return periods
}

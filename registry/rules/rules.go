// Package rules decides whether a registry accepts an event, such as a manifest or a revocation.
// The node, its peers, the auditor and the client all use these rules.
//
// The rules are pure functions: they read a [State] and return a [Change] or a refusal, and the
// caller commits the change. Passing a log's entries, in order, to [Read] and [Replay] reproduces
// the state of the node that wrote the log.
//
// A manifest's keys and its entities are judged separately. A manifest that a peer relays is
// accepted if its keys and its own URI are acceptable. Any other entity that cannot be granted to
// it is withheld: the manifest lists the entity, but its key does not speak for it. A key change
// therefore reaches every node, whatever the manifest lists.
//
// This package is part of the fednode server and is not meant for import by other programs. Its
// exported names stay compatible.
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

// Version is the version of the rules by which a node judges new events. Each entry records the
// version that judged it. An entry that records none was logged under version 1, and is replayed
// under it.
const Version = 2

// State is the result of the events accepted so far. The rules return its errors unchanged.
type State interface {
	// Authority returns the authority with this URI, or nil.
	Authority(uri string) (*Authority, error)
	// Holder returns the URI of the authority that holds entity, or "".
	Holder(entity string) (string, error)
}

// An Authority is the state that the rules keep for one authority.
type Authority struct {
	// Hash, IssuedAt and RecoveryKey come from the authority's current manifest.
	Hash     [sha256.Size]byte
	IssuedAt time.Time
	// Entities are the manifest's entities that the authority holds. Withheld are the other entities
	// that it lists.
	Entities, Withheld []string
	Keys               rotation.History

	RecoveryKey ed25519.PublicKey
	// Retired means that the operator has retired the authority. Only Keys is then set.
	Retired bool
	// Source is the id of the peer that all of the authority's manifests came from, or "" if there
	// is no such peer.
	Source string
	// Suspended means that the Source peer has retired the authority. It keeps its entities, but
	// none of them resolves.
	Suspended bool
}

// NewAuthority returns the authority whose current manifest is m, with nothing withheld.
func NewAuthority(m *manifest.Manifest, keys rotation.History) *Authority {
	return &Authority{Hash: m.Hash(), IssuedAt: m.IssuedAt(), Entities: m.Entities(), Keys: keys, RecoveryKey: m.RecoveryKey()}
}

// Value returns the value of the authority's entities in the lookup tree. That is the hash of its
// manifest or, if the manifest's key is revoked, the hash of the first revocation of that key. It
// is zero while the authority is suspended.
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

// IsRevoked reports whether the authority's current key is revoked.
func (a *Authority) IsRevoked() bool {
	return len(a.Keys) > 0 && a.Keys[len(a.Keys)-1].Revoked && !a.Retired
}

func (a *Authority) keys() *keyhistory.Keys { return keyhistory.Load(a.Keys, a.RecoveryKey) }

// withKeys returns a copy of the authority with records appended to its key history.
func (a *Authority) withKeys(added rotation.History) *Authority {
	after := *a
	after.Keys = slices.Concat(a.Keys, added)
	return &after
}

// A Change describes the effects of accepting an event. It leaves implicit that an accepted
// manifest becomes its authority's current one.
type Change struct {
	// Repeat means that the event is already in force, so nothing is to be logged.
	Repeat bool
	// Earlier is set for a repeated revocation. It is the hash of the revocation that is in force.
	Earlier [sha256.Size]byte
	// Recovered means that the manifest has a new link that the recovery key signed.
	Recovered bool
	// Regranted means that the manifest is already current, and is logged again to grant it the
	// entities in Claimed.
	Regranted bool
	// Keys is to be appended to the authority's key history.
	Keys rotation.History
	// Claimed and Released are the entities that the authority starts and stops holding.
	Claimed, Released []string
	// Withheld are all the entities that a manifest lists and its authority does not hold.
	Withheld []string
	// Topics are the topics for which a [Notice] becomes the latest notice.
	Topics []Topic

	// via is the id of the peer that the manifest came from.
	via string
}

// Backfilled returns the keys that a manifest's change adds as ancestors of a key that the
// authority already had. before is the authority before the change.
func (c Change) Backfilled(before *Authority) (keys []rotation.Key) {
	if before == nil || before.Retired || c.Recovered {
		return nil
	}
	// In both versions of the rules, backfilled keys come before the record of the pinned key.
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

// A KeyPeriod is one key of an authority, and the period during which it was current.
type KeyPeriod struct {
	Key rotation.Key
	// From is zero if no link says when the key became current. Until is zero for the current key.
	From, Until time.Time
	Revoked     bool
	// Verifies is false if no signature by the key may be accepted, whatever its date. That applies
	// to a key that is revoked, that came before a recovery, or that was added to the history as an
	// ancestor.
	Verifies bool
}

// KeyPeriods returns the keys of a history with their periods. The current key is the last.
func KeyPeriods(history rotation.History) (periods []KeyPeriod) {
	for _, p := range keyhistory.Load(history, nil).Periods() {
		periods = append(periods, KeyPeriod(p))
	}
	return periods
}

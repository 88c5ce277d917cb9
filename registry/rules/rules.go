// Package rules decides whether a registry accepts an event.
//
// The rules are pure: they read a [State] and return a [Change] or a refusal,
// and the caller commits the change. Whoever replays a log through them, in
// its order and at its times, reaches the state of the node that wrote it.
package rules

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
)

// State is what has been accepted so far. Its errors are passed through.
type State interface {
	// Authority returns the authority with this URI, or nil.
	Authority(uri string) (*Authority, error)
	// Holder returns the URI of the authority that holds entity, or "".
	Holder(entity string) (string, error)
}

// An Authority is what the rules need to know of one.
type Authority struct {
	// All but Keys and Retired are those of its current manifest.
	Hash     [sha256.Size]byte
	IssuedAt time.Time
	Entities []string
	Keys     rotation.History

	RecoveryKey ed25519.PublicKey
	// Retired means that the operator has ended it. It then has nothing but Keys.
	Retired bool
}

// NewAuthority returns the authority whose current manifest is m.
func NewAuthority(m *manifest.Manifest, keys rotation.History) *Authority {
	return &Authority{Hash: m.Hash(), IssuedAt: m.IssuedAt(), Entities: m.Entities(), Keys: keys, RecoveryKey: m.RecoveryKey()}
}

// Value returns what its entities look up to: the hash of its manifest, or of
// the revocation of that manifest's key.
func (a *Authority) Value() [sha256.Size]byte {
	if n := len(a.Keys); n > 0 && a.Keys[n-1].Revoked && !a.Retired {
		return a.Keys[n-1].Revocation
	}
	return a.Hash
}

// A Change is what follows from accepting an event, besides a manifest's
// becoming the authority's current one.
type Change struct {
	// Repeat means that it is in force already, and that nothing is to be logged.
	Repeat bool
	// Recovered means that a manifest brings a new link by the recovery key.
	Recovered bool
	// Keys is to be appended to the authority's key history.
	Keys rotation.History
	// Claimed and Released are the entities that it starts and stops holding.
	Claimed, Released []string
	// Topics are those on which a [Notice] becomes the last word.
	Topics []Topic
}

// A Publication is a manifest that has passed every check that needs no
// state. Those are the costly ones, so they are made apart, outside any lock.
type Publication struct {
	manifest *manifest.Manifest
	chain    rotation.Chain
}

// Verify makes the checks that need no state.
func Verify(m *manifest.Manifest, policy manifest.Policy) (*Publication, error) {
	chain, err := m.Verify(policy)
	if err != nil {
		return nil, err
	}
	return &Publication{m, chain}, nil
}

// Prepare makes the one signature check that [Publication.Decide] might need:
// that of a first link under the pinned key. It calls keys only if so. The
// history may be out of date, for Prepare never changes a decision.
func (p *Publication) Prepare(keys func() (rotation.History, error)) error {
	signer, unchecked := p.chain.Unchecked()
	if !unchecked {
		return nil
	}
	history, err := keys()
	if pinned, ok := history.Pinned(); ok && pinned.ID == signer {
		p.chain, _ = p.chain.Anchor(pinned.Public)
	}
	return err
}

// Decide judges the publication against state, at the time that its log entry
// would carry.
func (p *Publication) Decide(state State, at time.Time) (Change, error) {
	m := p.manifest
	if err := m.CheckTime(at); err != nil {
		return Change{}, err
	}
	current, err := state.Authority(m.EntityURI())
	if err != nil {
		return Change{}, err
	}
	if current == nil {
		current = new(Authority)
	}
	keys, recovered, err := p.extend(current)
	if err != nil {
		return Change{}, err
	}
	if current.Hash == m.Hash() {
		return Change{Repeat: true}, nil
	}
	if pinned, ok := current.Keys.Pinned(); ok && pinned.Equal(m.Key()) && !m.IssuedAt().After(current.IssuedAt) {
		return Change{}, refusal.StaleManifest.Errorf("issued_at: is not later than the current manifest's %s", syntax.FormatTime(current.IssuedAt))
	}
	if err := checkRecoveryKey(m, current.RecoveryKey, recovered); err != nil {
		return Change{}, err
	}
	entities := m.Entities()
	claimed := without(entities, current.Entities)
	if err := checkFree(state, m, claimed); err != nil {
		return Change{}, err
	}
	return Change{Recovered: recovered, Keys: keys, Claimed: claimed, Released: without(current.Entities, entities)}, nil
}

func (p *Publication) extend(a *Authority) (keys rotation.History, recovered bool, err error) {
	switch {
	case a.Retired:
		keys, err = a.Keys.Reopen(p.chain, p.manifest.RecoveryKey())
		return keys, false, err
	case len(a.Keys) == 0:
		return a.Keys.ExtendOrRecover(p.chain, p.manifest.RecoveryKey())
	}
	return a.Keys.ExtendOrRecover(p.chain, a.RecoveryKey)
}

func checkRecoveryKey(m *manifest.Manifest, current ed25519.PublicKey, recovered bool) error {
	if !recovered {
		if current != nil && !current.Equal(m.RecoveryKey()) {
			return refusal.RecoveryKeyChanged.Errorf("recovery_key: must stay %s unless that key signs a new recovery link", syntax.FormatBase64URL(current))
		}
		return nil
	}
	links := slices.DeleteFunc(m.Links(), func(l rotation.Link) bool { return l.RecoveryKey() == nil })
	if !links[len(links)-1].Allows(m.RecoveryKey()) {
		return refusal.RecoveryKeyChanged.Errorf("recovery_key: is not the next_recovery_key of the recovery link")
	}
	return nil
}

// Manifest returns the manifest.
func (p *Publication) Manifest() *manifest.Manifest { return p.manifest }

func (p *Publication) names() (string, [sha256.Size]byte) {
	return p.manifest.EntityURI(), p.manifest.Hash()
}

// Apply returns the authority after a change, for a state that is kept in
// memory. before is nil for a new authority.
func (p *Publication) Apply(before *Authority, change Change) *Authority {
	if before == nil {
		return NewAuthority(p.manifest, change.Keys)
	}
	return NewAuthority(p.manifest, slices.Concat(before.Keys, change.Keys))
}

func checkFree(state State, m *manifest.Manifest, entities []string) error {
	for _, entity := range entities {
		holder, err := state.Holder(entity)
		if err != nil {
			return err
		}
		if holder != "" {
			member := "entities"
			if entity == m.EntityURI() {
				member = "entity_uri"
			}
			return refusal.EntityConflict.Errorf("%s: %.200q is held by %.200q", member, entity, holder)
		}
	}
	return nil
}

// without returns the items of list that are not in drop.
func without(list, drop []string) []string {
	if len(list) == 0 || len(drop) == 0 {
		return list
	}
	dropped := make(map[string]bool, len(drop))
	for _, item := range drop {
		dropped[item] = true
	}
	return slices.DeleteFunc(slices.Clone(list), func(item string) bool { return dropped[item] })
}

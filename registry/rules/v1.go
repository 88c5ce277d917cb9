package rules

// This file has version 1 of the rules, which judges the entries that record no version. It must
// produce exactly the records that nodes have stored for those entries, so never change its
// behaviour.

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/rotation"
)

func (p *Publication) decideV1(state State, at time.Time) (Change, error) {
	m := p.manifest
	current, err := p.lookUp(state, at)
	if err != nil {
		return Change{}, err
	}
	keys, recovered, err := p.extendV1(current)
	if err != nil {
		return Change{}, err
	}
	if current.Hash == m.Hash() {
		return Change{Repeat: true}, nil
	}
	if err := checkSuccessor(m, current, recovered); err != nil {
		return Change{}, err
	}
	claimed := without(m.Entities(), current.Entities)
	for _, entity := range claimed {
		holder, err := state.Holder(entity)
		if err != nil {
			return Change{}, err
		}
		if holder != "" {
			return Change{}, entityConflict(m, entity, holder)
		}
	}
	return Change{Recovered: recovered, Keys: marked(keys, true), Claimed: claimed, Released: without(current.Entities, m.Entities())}, nil
}

func (p *Publication) extendV1(a *Authority) (keys rotation.History, recovered bool, err error) {
	switch {
	case a.Retired:
		keys, err = a.Keys.Reopen(p.verified, p.manifest.RecoveryKey())
		return keys, false, err
	case len(a.Keys) == 0:
		return a.Keys.ExtendOrRecover(p.verified, p.manifest.RecoveryKey())
	}
	return a.Keys.ExtendOrRecover(p.verified, a.RecoveryKey)
}

// marked sets the flags of records in the way that package storage reads version 1 records: Signed
// is set on the last record of a manifest, and on no other.
func marked(records rotation.History, isManifest bool) rotation.History {
	for i := range records {
		records[i].Signed, records[i].Ended = isManifest && i == len(records)-1, false
	}
	return records
}

func (r *Revocation) decideV1(a *Authority) (Change, error) {
	// Look for the revocation by its hash first, because its key's id may now belong to another key.
	hash := r.Hash()
	if slices.ContainsFunc(a.Keys, func(key rotation.Record) bool { return key.Revocation == hash }) {
		return Change{Repeat: true, Earlier: hash}, nil
	}
	target, ok := a.Keys.Find(r.KeyID())
	if !ok || !r.Names(target.Key) {
		return Change{}, refusal.NotFound.Errorf("key_id: this authority has had no such key with the id %.80q", r.KeyID())
	}
	current := a.Keys[len(a.Keys)-1]
	signers := []ed25519.PublicKey{current.Key.Public, a.RecoveryKey}
	switch i := slices.IndexFunc(signers, r.SignedBy); {
	case i < 0:
		return Change{}, refusal.SignatureInvalid.Errorf("signature: was made neither by the current key %.80q nor by the recovery key",
			current.Key.ID)
	case target.Revocation != [sha256.Size]byte{}:
		return Change{Repeat: true, Earlier: target.Revocation}, nil
	case current.Revoked && !signers[i].Equal(a.RecoveryKey):
		return Change{}, refusal.KeyRevoked.Errorf("signature: key %.80q is revoked", current.Key.ID)
	}
	return Change{Keys: marked(a.Keys.Revoke(r.KeyID(), hash), false)}, nil
}

// relayV1 refuses the whole manifest unless the policy covers every entity that it newly claims.
func (policy PeerPolicy) relayV1(p *Publication, state State, accepted time.Time) (Change, error) {
	if err := policy.CheckAuthority(p.manifest.EntityURI()); err != nil {
		return Change{}, err
	}
	change, err := p.decideV1(state, accepted)
	if err == nil {
		err = policy.check("entities", change.Claimed...)
	}
	if err != nil {
		return Change{}, err
	}
	change.via = policy.NodeID
	return change, nil
}

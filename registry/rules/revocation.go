package rules

import (
	"crypto/ed25519"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
)

// A Revocation is the event of a [manifest.Revocation]. Only the state knows
// who may sign it, so it remembers a signer that it has verified: to decide it
// once outside a lock spares the work inside. It is not safe for concurrent use.
type Revocation struct {
	*manifest.Revocation
	signer ed25519.PublicKey
}

// Decide implements [Event]. A key is revoked once, and any later revocation
// of it is a repeat. The time plays no part: none is too late or too early.
func (r *Revocation) Decide(state State, _ time.Time) (Change, error) {
	a, err := living(state, r.EntityURI())
	if err != nil {
		return Change{}, err
	}
	// Its key may have lost its id to another since.
	hash := r.Hash()
	if slices.ContainsFunc(a.Keys, func(key rotation.Record) bool { return key.Revocation == hash }) {
		return Change{Repeat: true}, nil
	}
	target, ok := a.Keys.Find(r.KeyID())
	if !ok || !r.Names(target.Key) {
		return Change{}, refusal.NotFound.Errorf("key_id: this authority has had no such key with the id %.80q", r.KeyID())
	}
	current := a.Keys[len(a.Keys)-1]
	switch {
	case !r.isSignedByOneOf(current.Key.Public, a.RecoveryKey):
		return Change{}, refusal.SignatureInvalid.Errorf("signature: was made neither by the current key %.80q nor by the recovery key", current.Key.ID)
	case target.Revocation != [sha256.Size]byte{}:
		return Change{Repeat: true}, nil
	case current.Revoked && !r.signer.Equal(a.RecoveryKey):
		return Change{}, refusal.KeyRevoked.Errorf("signature: key %.80q is revoked", current.Key.ID)
	}
	return Change{Keys: a.Keys.Revoke(r.KeyID(), hash)}, nil
}

func (r *Revocation) isSignedByOneOf(keys ...ed25519.PublicKey) bool {
	if r.signer == nil {
		if i := slices.IndexFunc(keys, r.SignedBy); i >= 0 {
			r.signer = keys[i]
		}
	}
	return r.signer != nil && slices.ContainsFunc(keys, func(key ed25519.PublicKey) bool { return r.signer.Equal(key) })
}

// Apply implements [Event].
func (r *Revocation) Apply(before *Authority, change Change) *Authority {
	after := *before
	after.Keys = slices.Concat(before.Keys, change.Keys)
	return &after
}

func (r *Revocation) names() (string, [sha256.Size]byte) { return r.EntityURI(), r.Hash() }

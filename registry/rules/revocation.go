package rules

import (
	"crypto/sha256"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules/internal/keyhistory"
	"github.com/fednode/fednode/tlog/entry"
)

func init() {
	readers[entry.KeyRevoked] = func(e entry.Entry, document []byte, _ manifest.Policy) (Event, error) {
		r, err := manifest.ParseRevocation(document)
		return &Revocation{Revocation: r, origin: originOf(e)}, err
	}
}

// Anyone may send a revocation, so these bound what one can cost. See [Revocation.Admit].
const (
	// maxSignerWork is how many bytes may be hashed in search of the signer, where each
	// verification also counts as verificationCost. That is a thousand keys for a small
	// revocation, and sixty for the largest.
	maxSignerWork    = 4 << 20
	verificationCost = 3 << 10

	// unsignedBudget bounds the revocations of keys that were only ever named in links,
	// of which one manifest can bring a thousand. The nth may have 1/n of it, so a
	// thousand take under 3 MiB together, and each may still have 500 bytes.
	unsignedBudget = 512 << 10
)

// A Revocation is the event of a [manifest.Revocation]. Only the state knows
// who may sign it, so it remembers the signers that it has tried: to decide it
// once outside a lock spares the work inside. It is not safe for concurrent use.
type Revocation struct {
	*manifest.Revocation
	statement *keyhistory.Statement
	origin
}

// Decide implements [Event]. A key is revoked once, and any later revocation
// of it is a repeat. The time plays no part: none is too late or too early.
func (r *Revocation) Decide(state State, _ time.Time) (Change, error) {
	a, err := living(state, r.EntityURI())
	if err != nil {
		return Change{}, err
	}
	if r.isV1 {
		return r.decideV1(a)
	}
	keys, earlier, err := a.keys().Revoke(r.checked())
	return Change{Repeat: err == nil && keys == nil, Earlier: earlier, Keys: keys}, err
}

func (r *Revocation) checked() *keyhistory.Statement {
	if r.statement == nil {
		r.statement = &keyhistory.Statement{Revocation: r.Revocation}
	}
	return r.statement
}

// IsDisputed reports whether a node where the revocation hit the current key disagrees with
// this one. Either the key has been rotated on from here, or it is unknown here and the recovery
// key has revoked it with its successors, of which the current key may be one.
func (r *Revocation) IsDisputed(state State) (bool, error) {
	a, err := state.Authority(r.EntityURI())
	if a == nil || a.Retired {
		return false, err
	}
	keys := a.keys()
	return keys.MayReach(r.checked()) || keys.HasOutrun(r.checked()), nil
}

// Admit is [Revocation.Decide] for a revocation from a caller with no token. It limits the
// search for the signer, and the size of the revocations of keys that never signed a manifest.
func (r *Revocation) Admit(state State) (Change, error) {
	size := len(r.Bytes())
	r.checked().MaxSigners = maxSignerWork / (size + verificationCost)
	change, err := r.Decide(state, time.Time{})
	if err != nil || change.Repeat {
		return change, err
	}
	a, err := living(state, r.EntityURI())
	if err != nil {
		return Change{}, err
	}
	if limit := unsignedBudget / (a.keys().UnsignedRevoked(r.Revocation) + 1); size > limit {
		return Change{}, refusal.TooLarge.Errorf(
			"the revocation has %d bytes, and may have %d: its key never signed a manifest here, and many such keys are revoked already", size, limit)
	}
	return change, nil
}

// Apply implements [Event].
func (r *Revocation) Apply(before *Authority, change Change) *Authority {
	return before.withKeys(change.Keys)
}

func (r *Revocation) names() (string, [sha256.Size]byte) { return r.EntityURI(), r.Hash() }

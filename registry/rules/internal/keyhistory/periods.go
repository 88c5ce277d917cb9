package keyhistory

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/fednode/fednode/rotation"
)

// A Period is one key of an authority, and the period during which it was current.
type Period struct {
	Key rotation.Key
	// From is zero if no link says when the key became current. Until is zero for the pinned key.
	From, Until time.Time
	Revoked     bool
	// Verifies is false if no signature by the key may be accepted, whatever its date.
	Verifies bool
}

// Periods returns every key, oldest first. The pinned key is the last.
func (k *Keys) Periods() []Period {
	var periods []Period
	for _, banned := range slices.SortedFunc(maps.Values(k.banned), func(a, b rotation.Key) int { return bytes.Compare(a.Public, b.Public) }) {
		periods = append(periods, Period{Key: banned, Revoked: true})
	}
	var chain []*key
	for _, known := range k.all {
		if known.chain == k.pinned.chain && !known.Backfilled {
			chain = append(chain, known)
		} else {
			periods = append(periods, Period{Key: known.Key, From: known.Since, Revoked: known.Revoked})
		}
	}
	// The keys before the first one that signed a manifest here are known only from that manifest,
	// which a thief may have written. They stop verifying signatures when that manifest's key is
	// revoked.
	firstSigned := slices.IndexFunc(chain, func(o *key) bool { return o.Signed })
	current := make([]Period, len(chain))
	var until time.Time
	for i, known := range slices.Backward(chain) {
		isVouchedFor := i >= firstSigned || !chain[firstSigned].Revoked
		isDated := known == k.pinned || !until.IsZero()
		current[i] = Period{known.Key, known.Since, until, known.Revoked, !known.Revoked && isVouchedFor && isDated}
		if until.IsZero() || known.Since.Before(until) {
			until = known.Since
		}
	}
	return append(periods, current...)
}

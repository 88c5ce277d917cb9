// Package ledger defines the nonce store, which contains small values that expire and must
// change atomically: spent nonces, counters and the state of sessions. Unlike the journal,
// it is private to a node and drops values once they expire.
package ledger

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/refusal"
)

// A Key names a value. It is a hash, so it contains none of the text that it was made
// from.
type Key [sha256.Size]byte

// KeyOf hashes parts into a key. Different lists of parts give different keys.
func KeyOf(parts ...string) Key {
	data := make([]byte, 0, 256)
	for _, part := range parts {
		data = append(binary.AppendUvarint(data, uint64(len(part))), part...)
	}
	return sha256.Sum256(data)
}

// A Slot is a key with a non-empty value. It is kept until Expires, or until the expiry of
// the value that it replaces, whichever is later.
type Slot struct {
	Key     Key
	Value   []byte
	Expires time.Time
}

// A Decider receives the current value of each key, or nil if it has none, and returns
// what to store under some of those keys. It must be quick, because it blocks other swaps.
// It must have no side effects, because it may be called again.
type Decider func(values [][]byte) ([]Slot, error)

// A Ledger is a nonce store. It is safe for concurrent use.
type Ledger interface {
	// Swap is an atomic read-modify-write: it runs decide while no other swap of these keys
	// runs. If Swap returns nil, the slots are as durable as the store is. If decide fails,
	// nothing is stored and its error is returned unchanged. After any other error, the
	// slots may or may not be stored.
	Swap(ctx context.Context, now time.Time, keys []Key, decide Decider) error
}

// maxSlots limits memory use to about 600 MB. A gate that spends 10,000 nonces a second
// needs 3.6 million slots.
const maxSlots = 1 << 22

// errFull means that the store has maxSlots values that have not expired.
var errFull = refusal.Unavailable.Errorf("the store of nonces and sessions is full")

// Memory is a [Ledger] that is lost when the process exits. The zero Memory is empty.
type Memory struct {
	mu    sync.Mutex
	slots map[Key]entry
	// sweepAt is the number of slots at which expired ones are next removed, and swept is
	// when that last happened.
	sweepAt int
	swept   time.Time
}

type entry struct {
	value   string
	expires int64
}

// Swap implements [Ledger]. It sets Expires, in each slot that decide returned, to the
// time until which the slot is kept.
func (m *Memory) Swap(_ context.Context, now time.Time, keys []Key, decide Decider) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	values := make([][]byte, len(keys))
	for i, key := range keys {
		if e := m.slots[key]; e.expires > now.UnixMilli() {
			values[i] = []byte(e.value)
		}
	}
	slots, err := decide(values)
	if err != nil || len(slots) == 0 {
		return err
	}
	m.sweep(now)
	if len(m.slots) >= maxSlots {
		return errFull
	}
	for i, s := range slots {
		e := entry{string(s.Value), max(s.Expires.UnixMilli(), m.slots[s.Key].expires)}
		m.slots[s.Key], slots[i].Expires = e, time.UnixMilli(e.expires)
	}
	return nil
}

// sweep removes expired slots each time the map has doubled, which takes amortized
// constant time for each slot. A full store is swept at most once a second.
func (m *Memory) sweep(now time.Time) {
	if m.slots == nil {
		m.slots = map[Key]entry{}
	}
	if len(m.slots) >= m.sweepAt && (len(m.slots) < maxSlots || now.Sub(m.swept).Abs() >= time.Second) {
		maps.DeleteFunc(m.slots, func(_ Key, e entry) bool { return e.expires <= now.UnixMilli() })
		m.sweepAt, m.swept = min(2*len(m.slots)+1024, maxSlots), now
	}
}

// Once spends a nonce. It reports whether key was unspent, and if so marks it as spent
// until the given time.
func Once(ctx context.Context, l Ledger, now time.Time, key Key, until time.Time) (fresh bool, err error) {
	err = l.Swap(ctx, now, []Key{key}, func(values [][]byte) ([]Slot, error) {
		fresh = values[0] == nil
		if !fresh {
			return nil, nil
		}
		return []Slot{{key, []byte{1}, until}}, nil
	})
	return fresh && err == nil, err
}

// Count decodes a value that [Counter] made. A missing value counts as zero.
func Count(value []byte) uint64 {
	n, _ := binary.Uvarint(value)
	return n
}

// Counter returns a slot that contains a number.
func Counter(key Key, n uint64, expires time.Time) Slot {
	return Slot{key, binary.AppendUvarint(nil, n), expires}
}

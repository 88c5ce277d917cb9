// Package ledger holds small values that expire and must change atomically:
// nonces, counters and the state of sessions. Unlike the journal it is private
// to a node, and forgets.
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

// A Key names a value, and holds none of the text that it is made of.
type Key [sha256.Size]byte

// KeyOf returns a key that no other list of parts has.
func KeyOf(parts ...string) Key {
	data := make([]byte, 0, 256)
	for _, part := range parts {
		data = append(binary.AppendUvarint(data, uint64(len(part))), part...)
	}
	return sha256.Sum256(data)
}

// A Slot is a value that is not empty. It is kept until Expires, or until the
// value that it replaces would have been, if that is later.
type Slot struct {
	Key     Key
	Value   []byte
	Expires time.Time
}

// A Decider gets the live value of each key, or nil, and returns what to store
// under some of those keys. It must be quick and change nothing else, for it
// holds up others, and may be called again.
type Decider func(values [][]byte) ([]Slot, error)

// A Ledger is safe for concurrent use.
type Ledger interface {
	// Swap runs decide alone among the swaps of these keys. If it returns nil, the
	// slots are as durable as the ledger is. An error of decide stores nothing and
	// is returned as it is; after any other, the slots may be stored or not.
	Swap(ctx context.Context, now time.Time, keys []Key, decide Decider) error
}

// maxSlots take about 600 MB. A gate that spends 10,000 nonces a second needs 3.6 million.
const maxSlots = 1 << 22

// errFull means that a ledger has maxSlots live values.
var errFull = refusal.Unavailable.Errorf("the ledger of nonces and sessions is full")

// Memory is a [Ledger] that ends with its process. The zero Memory is empty.
type Memory struct {
	mu    sync.Mutex
	slots map[Key]entry
	// sweepAt is the size at which the expired are next removed, and swept when they last were.
	sweepAt int
	swept   time.Time
}

type entry struct {
	value   string
	expires int64
}

// Swap implements [Ledger]. It leaves in each slot the time until which it is kept.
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
	if m.sweep(now); len(m.slots) >= maxSlots {
		return errFull
	}
	for i, s := range slots {
		e := entry{string(s.Value), max(s.Expires.UnixMilli(), m.slots[s.Key].expires)}
		m.slots[s.Key], slots[i].Expires = e, time.UnixMilli(e.expires)
	}
	return nil
}

// sweep costs each slot a constant share, and a full ledger one pass a second.
func (m *Memory) sweep(now time.Time) {
	if m.slots == nil {
		m.slots = map[Key]entry{}
	}
	if len(m.slots) >= m.sweepAt && (len(m.slots) < maxSlots || now.Sub(m.swept).Abs() >= time.Second) {
		maps.DeleteFunc(m.slots, func(_ Key, e entry) bool { return e.expires <= now.UnixMilli() })
		m.sweepAt, m.swept = min(2*len(m.slots)+1024, maxSlots), now
	}
}

// Once reports whether key was unspent, and spends it until a time.
func Once(ctx context.Context, l Ledger, now time.Time, key Key, until time.Time) (fresh bool, err error) {
	err = l.Swap(ctx, now, []Key{key}, func(values [][]byte) ([]Slot, error) {
		if fresh = values[0] == nil; !fresh {
			return nil, nil
		}
		return []Slot{{key, []byte{1}, until}}, nil
	})
	return fresh && err == nil, err
}

// Count reads a value that [Counter] has made. No value is zero.
func Count(value []byte) uint64 {
	n, _ := binary.Uvarint(value)
	return n
}

// Counter returns a slot that holds a number.
func Counter(key Key, n uint64, expires time.Time) Slot {
	return Slot{key, binary.AppendUvarint(nil, n), expires}
}

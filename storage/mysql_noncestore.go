package storage

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/fednode/fednode/storage/ledger"
)

// purgeDelay is how long an expired slot is kept, for a process whose clock is behind.
const purgeDelay = 10 * time.Minute

type swap struct {
	now    time.Time
	keys   []ledger.Key
	decide ledger.Decider
	err    error
}

// Swap implements [ledger.Ledger]. Concurrent swaps in one process share a transaction.
// The transactions of different processes take turns by locking one row.
func (c *Cluster) Swap(ctx context.Context, now time.Time, keys []ledger.Key, decide ledger.Decider) error {
	own := &swap{now: now, keys: keys, decide: decide}
	err := c.swaps.join(own)(func(swaps []*swap) error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), queryLimit)
		defer cancel()
		return c.transact(ctx, func(tx *sql.Tx) error { return runSwaps(ctx, tx, swaps) })
	})
	if err = unless(errUnchanged, err); err != nil {
		return err
	}
	return own.err
}

// runSwaps runs a batch of swaps in order, stores the slots that they changed, and deletes
// some expired ones.
func runSwaps(ctx context.Context, tx *sql.Tx, swaps []*swap) error {
	current, err := readSlots(ctx, tx, swaps)
	if err != nil {
		return err
	}
	changed := map[ledger.Key]ledger.Slot{}
	for _, s := range swaps {
		var slots []ledger.Slot
		slots, s.err = swapIn(ctx, current, s.now, s.keys, s.decide)
		for _, slot := range slots {
			changed[slot.Key] = slot
		}
	}
	if len(changed) == 0 {
		return errUnchanged
	}
	for slots := range slices.Chunk(slices.Collect(maps.Values(changed)), maxSlotRows) {
		var args []any
		for _, slot := range slots {
			args = append(args, slot.Key[:], slot.Value, slot.Expires.UnixMilli())
		}
		if _, err := exec(ctx, tx, "REPLACE INTO fednode_slots VALUES "+placeholders("(?,?,?)", len(slots)), args...); err != nil {
			return err
		}
	}
	_, err = exec(ctx, tx, "DELETE FROM fednode_slots WHERE expires < ? ORDER BY expires LIMIT ?",
		swaps[0].now.Add(-purgeDelay).UnixMilli(), len(changed)+maxPurge)
	return err
}

// readSlots loads the slots that the swaps name. It takes the lock first, so that it sees
// what the previous transaction committed.
func readSlots(ctx context.Context, tx *sql.Tx, swaps []*swap) (*ledger.Memory, error) {
	var name, value []byte
	var expires int64
	if err := tx.QueryRowContext(ctx, "SELECT expires FROM fednode_slots WHERE name = '' FOR UPDATE").Scan(&expires); err != nil {
		return nil, unreachable(err)
	}
	var keys []any
	for _, s := range swaps {
		for _, key := range s.keys {
			keys = append(keys, key[:])
		}
	}
	var slots []ledger.Slot
	for some := range slices.Chunk(keys, maxSlotRows) {
		err := eachRow(ctx, tx, []any{&name, &value, &expires}, func() bool {
			slots = append(slots, ledger.Slot{Key: ledger.Key(name), Value: value, Expires: time.UnixMilli(expires)})
			return true
		}, "SELECT name, record, expires FROM fednode_slots WHERE name IN ("+placeholders("?", len(some))+")", some...)
		if err != nil {
			return nil, err
		}
	}
	current := new(ledger.Memory)
	return current, putSlots(ctx, current, time.Time{}, slots...)
}

package storage

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/fednode/fednode/storage/ledger"
)

// purgeDelay keeps a slot for a process whose clock is behind.
const purgeDelay = 10 * time.Minute

type swap struct {
	now    time.Time
	keys   []ledger.Key
	decide ledger.Decider
	err    error
}

// Swap implements [ledger.Ledger]. The swaps of one process that wait at the same time
// share a transaction, and those of all take turns by the lock on one row.
func (c *Cluster) Swap(ctx context.Context, now time.Time, keys []ledger.Key, decide ledger.Decider) error {
	own := &swap{now: now, keys: keys, decide: decide}
	err := c.swaps.join(own)(func(swaps []*swap) error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), queryLimit)
		defer cancel()
		return c.transact(ctx, func(tx *sql.Tx) error { return settle(ctx, tx, swaps) })
	})
	if err = unless(errUnchanged, err); err != nil {
		return err
	}
	return own.err
}

func settle(ctx context.Context, tx *sql.Tx, swaps []*swap) error {
	held, err := readSlots(ctx, tx, swaps)
	if err != nil {
		return err
	}
	changed := map[ledger.Key]ledger.Slot{}
	for _, s := range swaps {
		var slots []ledger.Slot
		slots, s.err = swapIn(ctx, held, s.now, s.keys, s.decide)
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
		if _, err := exec(ctx, tx, "REPLACE INTO fednode_slots VALUES "+places("(?,?,?)", len(slots)), args...); err != nil {
			return err
		}
	}
	_, err = exec(ctx, tx, "DELETE FROM fednode_slots WHERE expires < ? ORDER BY expires LIMIT ?", swaps[0].now.Add(-purgeDelay).UnixMilli(), len(changed)+maxPurge)
	return err
}

// readSlots takes the lock first, so that it sees the last turn's commit.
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
		}, "SELECT name, record, expires FROM fednode_slots WHERE name IN ("+places("?", len(some))+")", some...)
		if err != nil {
			return nil, err
		}
	}
	held := new(ledger.Memory)
	return held, putSlots(ctx, held, time.Time{}, slots...)
}

package storage

import (
	"context"
	"time"

	"github.com/fednode/fednode/storage/ledger"
)

// maxSlotRows is the most slots that one SQL statement, or one step of a copy, handles.
const maxSlotRows = 1000

// maxPurge limits the cleanup in one commit, which deletes at most this many more expired
// rows than it adds new ones.
const maxPurge = 1000

func putSlots(ctx context.Context, l ledger.Ledger, now time.Time, slots ...ledger.Slot) error {
	return l.Swap(ctx, now, nil, func([][]byte) ([]ledger.Slot, error) { return slots, nil })
}

// swapIn runs a swap in m, and returns the slots that it stored, each with its final
// expiry.
func swapIn(
	ctx context.Context, m *ledger.Memory, now time.Time, keys []ledger.Key, decide ledger.Decider,
) (slots []ledger.Slot, err error) {
	err = m.Swap(ctx, now, keys, func(values [][]byte) (_ []ledger.Slot, err error) {
		slots, err = decide(values)
		return slots, err
	})
	if err != nil {
		return nil, err
	}
	return slots, nil
}

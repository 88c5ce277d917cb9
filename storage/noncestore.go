package storage

import (
	"context"
	"time"

	"github.com/fednode/fednode/storage/ledger"
)

// maxSlotRows is how many rows one statement names.
const maxSlotRows = 1000

// maxPurge bounds what one commit spends on expired rows, beyond as many as it adds.
const maxPurge = 1000

func putSlots(ctx context.Context, l ledger.Ledger, now time.Time, slots ...ledger.Slot) error {
	return l.Swap(ctx, now, nil, func([][]byte) ([]ledger.Slot, error) { return slots, nil })
}

// swapIn returns what a swap has stored, each slot with the time until which it is kept.
func swapIn(ctx context.Context, m *ledger.Memory, now time.Time, keys []ledger.Key, decide ledger.Decider) (slots []ledger.Slot, err error) {
	err = m.Swap(ctx, now, keys, func(values [][]byte) (_ []ledger.Slot, err error) {
		slots, err = decide(values)
		return slots, err
	})
	if err != nil {
		return nil, err
	}
	return slots, nil
}

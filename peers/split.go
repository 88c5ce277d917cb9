package peers

import (
	"context"
	"time"

	"github.com/fednode/fednode/tlog/proof"
)

// A debt is a checkpoint that a peer has shown the witness, and has yet to
// show to be part of the history that is being followed.
type debt struct {
	owed  proof.Checkpoint
	since time.Time
	// paid is the last one that it has.
	paid proof.Checkpoint
}

// compareWithWitness catches a peer that shows one history to its follower
// and another to its witness.
func (f *follower) compareWithWitness(ctx context.Context) error {
	note, err := f.store.Witnessed(ctx, f.verifier.Origin())
	if err != nil {
		return err
	}
	// One that fails is of an earlier log with the same origin.
	if c, err := f.verifier.Checkpoint([]byte(note)); err == nil {
		f.cosigned.incur(c)
	}
	f.note(ctx, func(p *peer) {
		if f.doubted.incur(p.doubted) {
			p.doubted = proof.Checkpoint{}
		}
	})
	if err := f.settle(ctx, &f.cosigned); err != nil {
		return err
	}
	return f.settle(ctx, &f.doubted)
}

// incur reports false while an earlier checkpoint is owed. That one must not
// be replaced, or a peer could stay ahead of its debt for ever.
func (d *debt) incur(c proof.Checkpoint) bool {
	if d.owed.Size > 0 {
		return false
	}
	if c.Root != d.paid.Root {
		d.owed, d.since = c, time.Now()
	}
	return true
}

func (f *follower) settle(ctx context.Context, d *debt) error {
	switch {
	case d.owed.Size == 0:
		return nil
	case d.owed.Size <= f.seen.Size:
		if err := f.reconcile(ctx, d.owed, f.seen); err != nil {
			return err
		}
		d.paid, d.owed = d.owed, proof.Checkpoint{}
		return nil
	case time.Since(d.since) < f.cfg.Timeout:
		return nil // a log may go to its witnesses before it publishes
	}
	// It stays owed, since what is followed next could still part from it.
	return f.reconcile(ctx, f.seen, d.owed)
}

package peers

import (
	"context"
	"time"

	"github.com/fednode/fednode/tlog/proof"
)

// A debt is a checkpoint that a peer has shown the witness, and has yet to
// show to be part of the history that is being followed.
type pendingCheck struct {
	pending proof.Checkpoint
	since   time.Time
	// paid is the last one that it has.
	verified proof.Checkpoint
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
		f.cosigned.offer(c)
	}
	f.modify(ctx, func(p *peer) {
		if f.unverified.offer(p.unverified) {
			p.unverified = proof.Checkpoint{}
		}
	})
	if err := f.runCheck(ctx, &f.cosigned); err != nil {
		return err
	}
	return f.runCheck(ctx, &f.unverified)
}

// incur reports false while an earlier checkpoint is owed. That one must not
// be replaced, or a peer could stay ahead of its debt for ever.
func (d *pendingCheck) offer(c proof.Checkpoint) bool {
	if d.pending.Size > 0 {
		return false
	}
	if c.Root != d.verified.Root {
		d.pending, d.since = c, time.Now()
	}
	return true
}

func (f *follower) runCheck(ctx context.Context, d *pendingCheck) error {
	switch {
	case d.pending.Size == 0:
		return nil
	case d.pending.Size <= f.seen.Size:
		if err := f.reconcile(ctx, d.pending, f.seen); err != nil {
			return err
		}
		d.verified, d.pending = d.pending, proof.Checkpoint{}
		return nil
	case time.Since(d.since) < f.cfg.Timeout:
		return nil // a log may go to its witnesses before it publishes
	}
	// It stays owed, since what is followed next could still part from it.
	return f.reconcile(ctx, f.seen, d.pending)
}

package peers

import (
	"context"
	"time"

	"github.com/fednode/fednode/tlog/proof"
)

// A pendingCheck tracks a checkpoint that a peer has submitted to this node's witness, until the
// peer proves it consistent with the history that this node follows.
type pendingCheck struct {
	pending proof.Checkpoint
	since   time.Time
	// verified is the last checkpoint that passed the check.
	verified proof.Checkpoint
}

// compareWithWitness detects a split view: a peer that shows one history to this node's follower
// and another to its witness.
func (f *follower) compareWithWitness(ctx context.Context) error {
	note, err := f.store.Witnessed(ctx, f.verifier.Origin())
	if err != nil {
		return err
	}
	// A checkpoint that does not verify belongs to an earlier log with the same origin.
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

// offer makes c the checkpoint to check. It reports false, and does nothing, while an earlier
// one is pending. If that one could be replaced, a peer could avoid the check forever by
// submitting ever larger checkpoints.
func (d *pendingCheck) offer(c proof.Checkpoint) bool {
	if d.pending.Size > 0 {
		return false
	}
	if c.Root != d.verified.Root {
		d.pending, d.since = c, time.Now()
	}
	return true
}

// runCheck compares the pending checkpoint, if any, with the newest one that the follower has
// seen.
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
		return nil // a log may submit a checkpoint to its witnesses before it publishes it
	}
	// The checkpoint stays pending, because entries that are followed later could still diverge
	// from it.
	return f.reconcile(ctx, f.seen, d.pending)
}

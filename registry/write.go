package registry

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

const (
	// maxBatch and maxBatchBytes bound the memory and the time of a transaction.
	maxBatch      = 4096
	maxBatchBytes = 32 << 20

	// maxTurn limits how long one write may run in a batch while others wait. Its remaining steps go
	// in a later batch. A page of small manifests usually fits in one turn, and a deliberately
	// expensive page takes many.
	maxTurn = 50 * time.Millisecond

	// writeTimeout is far above any healthy write, and ends the wait for a disk
	// that has hung.
	writeTimeout = 30 * time.Second
)

// A write is the events of one caller, queued for a batch.
type write struct {
	// size is the total size of the events' documents in bytes.
	size  int
	steps []*step
	// ignoresLogError lets the write through even if the log refuses new writes. It is set for a
	// root in a cluster, which covers writes that other processes have acknowledged.
	ignoresLogError bool
	// term, if set, makes the write fail with [storage.ErrDeposed] once the lease has changed hands.
	term storage.Term

	// The remaining fields, and the outcome of each step, are set before done is closed.
	done chan struct{}
	err  error
	// taken is the number of steps that ran in this turn, which is at least one.
	taken int
	// basis is the journal size that the outcome depends on.
	basis uint64
}

// A step is one event of a write.
type step struct {
	decide decider

	event storage.Event
	err   error
	// remark is copied from the step's decision.
	remark error
}

// failed reports whether the step ended in an error that is the node's fault, as opposed to a
// refusal.
func (s *step) failed() bool { return s.err != nil && refusal.Of(s.err) == "" }

// A decider applies the rules at the time given. It must not use tx to append.
type decider func(tx storage.Tx, at time.Time) (decision, error)

// A decision is an event to append to the journal. If effect is nil, nothing is appended, and event
// is the existing event, if there is one.
type decision struct {
	event  storage.Event
	effect *storage.Effect
	// remark, if set, is reported as the refusal of a peer's offer although the offer was accepted
	// in part.
	remark error
}

// submit journals a write, waits for the log, and returns a tree that covers the write. After an
// error the caller must not read the steps.
func (r *Registry) submit(ctx context.Context, w *write) (*tlog.Tree, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if err := r.journal(ctx, w); err != nil {
		return nil, err
	}
	// A refusal waits for the log too, so that no reply depends on events that readers cannot see
	// yet.
	tree, err := r.log.Await(ctx, w.basis)
	if err != nil {
		return nil, unconfirmed(err)
	}
	return tree, nil
}

// journal queues a write, and returns once its turn has been committed durably.
func (r *Registry) journal(ctx context.Context, w *write) error {
	if err := r.log.Err(); err != nil && !w.ignoresLogError {
		return refusal.Unavailable.Errorf("the log cannot take writes: %w", err)
	}
	w.done, w.term = make(chan struct{}), storage.TermOf(ctx)
	select {
	case r.queue <- w:
	case <-r.stopped:
	case <-ctx.Done():
		return refusal.Unavailable.Errorf("too many writes are waiting: %w", ctx.Err())
	}
	select {
	case <-w.done:
		return w.err
	case <-r.stopped:
		return unconfirmed(errors.New("the node is shutting down"))
	case <-ctx.Done():
		return unconfirmed(ctx.Err())
	}
}

// journalAll journals every step of a write, in as many turns as that takes.
func (r *Registry) journalAll(ctx context.Context, w *write) error {
	for ; len(w.steps) > 0; w = (&write{size: w.size, steps: w.steps[w.taken:]}) {
		if err := r.journal(ctx, w); err != nil {
			return err
		}
	}
	return nil
}

func unconfirmed(cause error) error {
	return refusal.Unavailable.Errorf("the write is not confirmed and may yet take effect; sending it again is safe: %w", cause)
}

// commitBatches journals whatever has queued up during the last transaction.
// A lone write therefore never waits, and batches grow with the load.
func (r *Registry) commitBatches(ctx context.Context) {
	defer close(r.stopped)
	for {
		select {
		case first := <-r.queue:
			r.commit(context.WithoutCancel(ctx), r.nextBatch(first))
		case <-ctx.Done():
			return
		}
	}
}

// nextBatch returns first and the writes that are queued behind it, up to the limits of a batch.
func (r *Registry) nextBatch(first *write) []*write {
	batch := []*write{first}
	for size := first.size; len(r.queue) > 0 && len(batch) < maxBatch && size < maxBatchBytes; {
		w := <-r.queue
		batch, size = append(batch, w), size+w.size
	}
	return batch
}

func (r *Registry) commit(ctx context.Context, batch []*write) {
	var before uint64
	err := r.store.Update(ctx, func(tx storage.Tx) error {
		at := r.now().Truncate(time.Millisecond)
		before = tx.Size()
		for _, w := range batch {
			if err := w.apply(tx, at); err != nil {
				return err
			}
			w.basis = tx.Size()
		}
		return nil
	})
	r.log.Wake()
	if r.index != nil {
		r.index.wake()
	}
	if err != nil {
		r.logger.Error("the journal refused a batch", "writes", len(batch), "cause", err)
		r.failure.Store(new(fmt.Errorf("the journal refused a batch: %w", err)))
	} else if batch[len(batch)-1].basis > before && slices.ContainsFunc(batch, func(w *write) bool { return w.size > 0 }) {
		// Only a batch with a document clears the failure: a full disk may still have room for a
		// root.
		r.failure.Store(nil)
	}
	for _, w := range batch {
		if err != nil {
			w.err, w.basis = unconfirmed(err), 0
		}
		close(w.done)
	}
}

// apply decides the write's steps and appends their events. An error that it returns fails the
// whole batch.
func (w *write) apply(tx storage.Tx, at time.Time) error {
	if w.term != 0 && w.term != tx.Term() {
		w.err = storage.ErrDeposed
		return nil
	}
	start := time.Now()
	for _, s := range w.steps {
		if w.taken > 0 && time.Since(start) > maxTurn {
			break
		}
		w.taken++
		var d decision
		d, s.err = s.decide(tx, at)
		if s.failed() {
			// Stop here, or later events would be logged without this one.
			w.err = s.err
			return nil
		}
		if s.err == nil && d.effect != nil {
			d.event.Index = tx.Size()
			if err := tx.Append(d.event, *d.effect); err != nil {
				return err
			}
		}
		s.event, s.remark = d.event, d.remark
	}
	return nil
}

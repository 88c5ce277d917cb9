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

	// maxTurn is how long one write may keep the others waiting. A page of small
	// manifests mostly fits in one turn; one made to be costly takes many.
	maxTurn = 50 * time.Millisecond

	// writeTimeout is far above any healthy write, and ends the wait for a disk
	// that has hung.
	writeTimeout = 30 * time.Second
)

// A write is one caller's events on their way through a batch.
type write struct {
	// size is that of their documents.
	size  int
	steps []*step
	// overridesHold is for the root of what other processes have acknowledged.
	overridesHold bool
	// term, if not zero, is the one in which alone it may be journalled.
	term storage.Term

	// The rest, and the outcome of each step, is set by the time that done is closed.
	done chan struct{}
	err  error
	// taken is how many of the steps had their turn, which is at least one.
	taken int
	// basis is how much of the journal the outcome rests on.
	basis uint64
}

// A step is one event of a write.
type step struct {
	decide decider

	event storage.Event
	err   error
	// remark is that of its decision.
	remark error
}

// failed reports an error that is the node's fault, and so not a refusal.
func (s *step) failed() bool { return s.err != nil && refusal.Of(s.err) == "" }

// A decider applies the rules at the time given. It must not use tx to append.
type decider func(tx storage.Tx, at time.Time) (decision, error)

// A decision is an event to journal or, with no effect, one that is there.
type decision struct {
	event  storage.Event
	effect *storage.Effect
	// remark, if set, is what a peer's offer is recorded as, although it was not refused whole.
	remark error
}

// submit takes a write through the journal and the log, and returns a tree
// that covers it. After an error the caller must not read the steps.
func (r *Registry) submit(ctx context.Context, w *write) (*tlog.Tree, error) {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if err := r.journal(ctx, w); err != nil {
		return nil, err
	}
	// A refusal waits too, so that no reply rests on what readers cannot see.
	tree, err := r.log.Await(ctx, w.basis)
	if err != nil {
		return nil, unconfirmed(err)
	}
	return tree, nil
}

// journal returns once a write has had its turn, and that is durable.
func (r *Registry) journal(ctx context.Context, w *write) error {
	if err := r.log.Err(); err != nil && !w.overridesHold {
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

// journalAll gives a write as many turns as its steps take.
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
			r.commit(context.WithoutCancel(ctx), r.gather(first))
		case <-ctx.Done():
			return
		}
	}
}

func (r *Registry) gather(first *write) []*write {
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
	if r.log.Wake(); r.index != nil {
		r.index.wake()
	}
	if err != nil {
		r.logger.Error("the journal refused a batch", "writes", len(batch), "cause", err)
		r.failure.Store(new(fmt.Errorf("the journal refused a batch: %w", err)))
	} else if batch[len(batch)-1].basis > before && slices.ContainsFunc(batch, func(w *write) bool { return w.size > 0 }) {
		// A root alone may fit on a disk that takes no document.
		r.failure.Store(nil)
	}
	for _, w := range batch {
		if err != nil {
			w.err, w.basis = unconfirmed(err), 0
		}
		close(w.done)
	}
}

// apply appends what the steps decide. Its error fails the whole batch.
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
		if d, s.err = s.decide(tx, at); s.failed() {
			// To go on would log later events without this one.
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

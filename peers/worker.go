package peers

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/storage"
)

// These end a round of a worker without being failures.
var (
	errAgain   = errors.New("shake hands again")
	errIdle    = errors.New("nothing to do until the peer calls")
	errRetired = errors.New("nothing more to do")
)

// A worker makes every request to one peer, under one decision of the operator.
type worker struct {
	*Federation
	peer   *peer
	remote remote
	// token is for a Stigmem node.
	token string

	cancel context.CancelFunc
	ended  chan struct{}
	// tried is closed, and firstErr set, when the first attempt has ended.
	tried    chan struct{}
	firstErr error

	handshakePause, cosignPause *pause

	// These outlast a round.
	cosigned, unverified pendingCheck
	retrier              retrier
	// reopened tells the retrier of a dispute whose conflict it may have seen before.
	reopened atomic.Bool
	// recording is held while outcomes are recorded, and guards the rest. recorded is how many
	// entries of the peer's log have had theirs, and suspects are authorities to ask it about.
	recording sync.Mutex
	recorded  uint64
	suspects  map[string]bool
}

// startWorker replaces p's worker, and returns the new one. f.mu must be held.
func (f *Federation) startWorker(p *peer, token string) *worker {
	ctx, cancel := context.WithCancel(f.running)
	w := &worker{
		Federation: f, peer: p, remote: f.cfg.dial(p.Peer), token: token,
		cancel: cancel, ended: make(chan struct{}), tried: make(chan struct{}),
		handshakePause: newPause(f.cfg.Timeout), cosignPause: newPause(f.cfg.Timeout),
	}
	old := p.worker
	p.lastError, p.witnessError = nil, nil
	if p.worker = w; old != nil {
		old.cancel()
	}
	f.workers.Go(func() {
		defer close(w.ended)
		defer cancel()
		defer w.remote.close()
		defer w.endFirstAttempt(context.Canceled)
		// What the old one has in hand goes into the log before anything of this one's.
		if old != nil {
			<-old.ended
		}
		w.run(ctx)
	})
	return w
}

func (w *worker) endFirstAttempt(err error) {
	select {
	case <-w.tried:
	default:
		w.firstErr = err
		close(w.tried)
	}
}

// wake cuts a worker's pauses short, as its peer has shown itself. f.mu must
// be held.
func (p *peer) wake() {
	if w := p.worker; w != nil {
		w.handshakePause.interrupt()
		w.cosignPause.interrupt()
	}
}

func (w *worker) run(ctx context.Context) {
	for ctx.Err() == nil {
		start := time.Now()
		err := w.round(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, errRetired):
			w.endFirstAttempt(nil)
			return
		case !errors.Is(err, errAgain) && !errors.Is(err, errIdle):
			w.report(ctx, err)
		}
		w.endFirstAttempt(err)
		if time.Since(start) > w.cfg.Timeout {
			w.handshakePause.Reset()
		}
		w.handshakePause.wait(ctx, !errors.Is(err, errIdle))
	}
}

// round does what the peer's status calls for. It never returns nil.
func (w *worker) round(ctx context.Context) error {
	switch record := w.record(); record.Status {
	case client.PeerRemoved:
		return cmp.Or(w.rememberFollowed(ctx, record), w.logRemoval(ctx, record), errRetired)
	case client.PeerForked:
		return errRetired
	}
	if err := w.runHandshake(ctx); err != nil {
		return err
	}
	w.endFirstAttempt(nil)
	record := w.record()
	if record.Unlogged {
		return errIdle
	}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	w.cosignPause.Reset()
	helpers.Go(func() { stop(w.collectCosignatures(ctx, record)) })
	helpers.Go(func() { w.retry(ctx, record) })
	err := w.follow(ctx, record)
	if errors.Is(context.Cause(ctx), errAgain) && !errors.Is(err, refusal.LogForked) {
		return errAgain
	}
	return err
}

func (w *worker) record() storage.Peer {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.peer.Peer
}

// locked runs fn under the lock, unless the worker has been replaced. That
// happens under the same lock, so no worker overrules the operator.
func (w *worker) locked(ctx context.Context, fn func(*peer) error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	return fn(w.peer)
}

// note is locked for a change that cannot fail.
func (w *worker) modify(ctx context.Context, change func(*peer)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if ctx.Err() == nil {
		change(w.peer)
	}
}

func (w *worker) update(ctx context.Context, change func(*storage.Peer)) error {
	return w.locked(ctx, func(p *peer) error { return w.save(ctx, p, change) })
}

func (w *worker) setStatus(ctx context.Context, status, reason string) error {
	return w.update(ctx, func(r *storage.Peer) { r.Status, r.Reason = status, reason })
}

// reached notes that an exchange with the peer went well.
func (w *worker) recordSuccess(ctx context.Context) {
	w.modify(ctx, func(p *peer) {
		if p.lastContact = w.now(); p.lastError != nil && p.lastError.Ongoing {
			p.lastError.Ongoing = false
			w.logger.Info("a peer is in order again", "peer", p.ID)
		}
	})
	w.tellCluster(ctx, "")
}

// tellCluster lets the other processes see whether the peer is failing.
func (w *worker) tellCluster(ctx context.Context, code string) {
	if w.cfg.Node.InCluster() {
		_ = w.update(ctx, func(r *storage.Peer) { r.Failing = code }) // or the next round does
	}
}

// report keeps a failure where the operator will find it.
func (w *worker) report(ctx context.Context, err error) {
	if errors.Is(err, refusal.LogForked) {
		if err = w.markForked(ctx, w.peer, err); err == nil {
			return
		}
	}
	if isMisconduct(err) {
		if err := w.recordFault(ctx, w.record(), err); err != nil {
			w.logger.Error("cannot record a conflict", "cause", err)
		}
	}
	w.modify(ctx, func(p *peer) {
		last := p.lastError
		if p.lastError = w.failure(err); last == nil || !last.Ongoing || last.Code != p.lastError.Code {
			w.logger.Warn("a peer failed", "peer", p.ID, "code", p.lastError.Code, "cause", err)
		}
	})
	w.tellCluster(ctx, w.failure(err).Code)
}

func (f *Federation) failure(err error) *client.PeerError {
	return &client.PeerError{Time: f.now(), Code: string(cmp.Or(refusal.Of(err), refusal.Internal)), Detail: clip(err.Error()), Ongoing: true}
}

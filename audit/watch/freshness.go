package watch

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/refusal"
)

// witnessPause is the interval between checks of a log whose cosignatures passed the last check.
const witnessPause = 5 * time.Second

// A witnessCheck verifies that the entries which the watch reads from one log are cosigned, and
// that the cosignatures are no older than the node's client allows. It runs concurrently with
// the reader, because a node can stall the reader.
type witnessCheck struct {
	node Node
	now  func() time.Time
	// read is how many entries the reader has verified.
	read atomic.Uint64
	// unread has the cosigned checkpoints that the reader has not reached, smallest first.
	unread []client.Cosigned
}

// A verdict is the outcome of one check.
type verdict struct{ err error }

// followWitnessed runs [follow] together with the cosignature checks that the node's client
// requires, if any.
func followWitnessed(ctx context.Context, cfg Config, n Node, vkey string, cursor client.Cursor, results chan<- result) {
	c := &witnessCheck{node: n, now: cfg.Now}
	c.read.Store(cursor.Next)
	if cfg.Once {
		c.followOnce(ctx, vkey, cursor, results)
		return
	}
	checked := make(chan struct{})
	go func() {
		defer close(checked)
		c.repeat(ctx, results)
	}()
	follow(ctx, n, vkey, cursor, false, func(r result) bool { return c.forward(ctx, r, results) })
	<-checked
}

// followOnce checks twice. The first check shows the client a fresh checkpoint, after
// which it refuses a shorter log. The second tests that all that was read is cosigned.
func (c *witnessCheck) followOnce(ctx context.Context, vkey string, cursor client.Cursor, results chan<- result) {
	_, failure := c.node.Reader.Cosigned(ctx, 0)
	follow(ctx, c.node, vkey, cursor, true, func(r result) bool {
		if r.err == nil && r.isLast() {
			var cosigned client.Cosigned
			if failure == nil {
				cosigned, failure = c.node.Reader.Cosigned(ctx, r.page.Cursor.Next)
			}
			if failure != nil || cosigned.Cosignatures != nil {
				c.report(ctx, failure, results)
			}
		}
		return c.forward(ctx, r, results)
	})
}

// repeat checks until ctx is done. It returns at once if the client requires no witnesses.
func (c *witnessCheck) repeat(ctx context.Context, results chan<- result) {
	for pause := time.Duration(0); clock.Sleep(ctx, pause); {
		cosigned, err := c.node.Reader.Cosigned(ctx, c.read.Load())
		if err == nil && cosigned.Cosignatures == nil {
			return
		}
		if err == nil {
			err = c.checkRead(cosigned)
		}
		c.report(ctx, err, results)
		pause = witnessPause
		if err != nil {
			pause = tick
		}
	}
}

// checkRead fails if a cosigned checkpoint has gone stale before the reader reached it. That
// happens when a node shows fresh cosignatures but does not serve the entries that they cover.
func (c *witnessCheck) checkRead(newest client.Cosigned) error {
	if newest.FreshUntil.IsZero() {
		return nil
	}
	if n := len(c.unread); n == 0 || newest.Checkpoint.Size > c.unread[n-1].Checkpoint.Size {
		c.unread = append(c.unread, newest)
	}
	read, now := c.read.Load(), c.now()
	c.unread = slices.DeleteFunc(c.unread, func(u client.Cosigned) bool { return u.Checkpoint.Size <= read })
	// Only the largest overdue checkpoint needs to be kept.
	for len(c.unread) > 1 && now.After(c.unread[1].FreshUntil) {
		c.unread = c.unread[1:]
	}
	if len(c.unread) == 0 || !now.After(c.unread[0].FreshUntil) {
		return nil
	}
	return refusal.CosignatureStale.Errorf("the watch has read only %d of the %d entries that were cosigned longer ago than the age limit",
		read, c.unread[0].Checkpoint.Size)
}

// forward records the reader's progress and sends its result to the watcher. It reports whether
// the watch is still running.
func (c *witnessCheck) forward(ctx context.Context, r result, results chan<- result) bool {
	if r.err == nil {
		c.read.Store(r.page.Cursor.Next)
	}
	return send(ctx, r, results)
}

func (c *witnessCheck) report(ctx context.Context, err error, results chan<- result) {
	send(ctx, result{node: c.node.Name, verdict: &verdict{err}}, results)
}

func send(ctx context.Context, r result, results chan<- result) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case results <- r:
		return true
	case <-ctx.Done():
		return false
	}
}

// noteVerdict raises an alert when a log starts to fail the check, and when it stops.
func (w *watcher) noteVerdict(node string, l *log, v verdict) {
	if v.err == nil {
		if l.Unwitnessed != "" {
			w.raise(Alert{Node: node}, Witnessed, "the log has the required cosignatures again")
		}
		l.Unwitnessed, l.unwitnessedSince = "", time.Time{}
		return
	}
	code := cmp.Or(refusal.Of(v.err), refusal.Internal)
	l.unwitnessedSince = cmp.Or(l.unwitnessedSince, time.Now())
	switch {
	case l.Unwitnessed == string(code):
	case isTransient(code) && (l.Failure != "" || l.Unwitnessed != ""): // an alert about the node is open already
	case (isTransient(code) || code == refusal.NotWitnessedYet) && time.Since(l.unwitnessedSince) < w.Grace:
	default:
		l.Unwitnessed = string(code)
		w.raise(Alert{Node: node, Code: l.Unwitnessed}, Unwitnessed, "the log may be frozen or a split view: %.1000s", v.err.Error())
	}
}

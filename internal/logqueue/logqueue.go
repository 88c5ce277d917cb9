// Package logqueue writes log lines in the background, so that a reader that has stopped
// reading cannot block the program that logs.
package logqueue

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	// maxBytes limits the lines that wait to be written. It is room for about 20,000 requests.
	maxBytes = 4 << 20

	// Patience is the longest that anything should wait for the queued lines to be written.
	Patience = time.Second
)

var (
	errFull    = errors.New("the log's reader has fallen too far behind")
	errStalled = errors.New("the log's reader is not reading")
)

// A Queue is a writer that never blocks. Each write is one line, which is passed on whole and in
// order, or dropped and counted. It is safe for concurrent use.
type Queue struct {
	to      io.Writer
	resumed func(dropped uint64)

	mu sync.Mutex
	// waiting starts with the item that is being written. A goroutine drains it while it is not empty.
	waiting           []item
	bytes             int
	dropped, reported uint64
	// failures counts the writes that failed, and cause is the last one's error.
	failures uint64
	cause    error
}

// An item is a line, or a channel to close once the lines before it have been written.
type item struct {
	line    []byte
	reached chan struct{}
}

// markerBytes is what an item without a line counts towards maxBytes.
const markerBytes = 128

func (i item) size() int { return max(len(i.line), markerBytes) }

// New returns a queue in front of to. If resumed is not nil, it is called with the number of lines
// that were dropped, once writing has caught up again. It may write to the queue.
func New(to io.Writer, resumed func(dropped uint64)) *Queue { return &Queue{to: to, resumed: resumed} }

// Write queues a line. If the queue is full, it drops the line and returns an error.
func (q *Queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes+len(line) > maxBytes {
		q.dropped++
		return 0, errFull
	}
	q.push(item{line: bytes.Clone(line)})
	return len(line), nil
}

// push adds an item. q.mu must be held.
func (q *Queue) push(i item) {
	q.waiting, q.bytes = append(q.waiting, i), q.bytes+i.size()
	if len(q.waiting) == 1 {
		go q.drain(i)
	}
}

func (q *Queue) drain(next item) {
	for more := true; more; {
		if next.reached != nil {
			close(next.reached)
		} else if dropped := q.write(next.line); dropped > 0 && q.resumed != nil {
			q.resumed(dropped)
		}
		next, more = q.pop()
	}
}

// write passes a line on. If that worked and the queue has room again, it returns the number of
// dropped lines that have not been reported.
func (q *Queue) write(line []byte) (unreported uint64) {
	_, err := q.to.Write(line)
	q.mu.Lock()
	defer q.mu.Unlock()
	if err != nil {
		q.dropped, q.failures, q.cause = q.dropped+1, q.failures+1, err
	} else if q.bytes < maxBytes/2 {
		unreported, q.reported = q.dropped-q.reported, q.dropped
	}
	return unreported
}

// pop removes the first item, and returns the one after it.
func (q *Queue) pop() (next item, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.bytes -= q.waiting[0].size()
	q.waiting[0], q.waiting = item{}, q.waiting[1:]
	if len(q.waiting) == 0 {
		return item{}, false
	}
	return q.waiting[0], true
}

// Flush waits until every line that is queued now has been passed on, or ctx is done.
func (q *Queue) Flush(ctx context.Context) error {
	reached := make(chan struct{})
	q.mu.Lock()
	q.push(item{reached: reached})
	q.mu.Unlock()
	select {
	case <-reached:
		return nil
	case <-ctx.Done():
		return errStalled
	}
}

// Dropped returns the number of lines that found the queue full, or whose write failed.
func (q *Queue) Dropped() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped
}

func (q *Queue) failed() (count uint64, last error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.failures, q.cause
}

type confirmKey struct{}

// Confirmed returns a context for a record that must not be lost. With it, a handler from
// [Queue.Handler] waits up to [Patience], and fails unless the record has been written.
func Confirmed(ctx context.Context) context.Context {
	return context.WithValue(ctx, confirmKey{}, true)
}

// Handler adds support for [Confirmed] to h, which must write to q.
func (q *Queue) Handler(h slog.Handler) slog.Handler { return handler{h, q} }

type handler struct {
	slog.Handler
	queue *Queue
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	if ctx.Value(confirmKey{}) == nil {
		return h.Handler.Handle(ctx, r)
	}
	before, _ := h.queue.failed()
	if err := h.Handler.Handle(ctx, r); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	if err := h.queue.Flush(ctx); err != nil {
		return err
	}
	// The write that failed may have been another line's. Refusing then is the safe mistake.
	if after, cause := h.queue.failed(); after != before {
		return cause
	}
	return nil
}

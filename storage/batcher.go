package storage

import "sync"

// A group lets the callers that wait at the same time share one piece of work, such
// as a commit. That begins only after each of them has joined. The zero group is ready.
type group[T any] struct {
	mu   sync.Mutex
	next *batch[T]
	// working is held through the work on one batch, while the next fills.
	working sync.Mutex
}

type batch[T any] struct {
	items []T
	once  sync.Once
	err   error
}

// join adds to the next batch. wait does the work on that, unless another caller has.
func (g *group[T]) join(items ...T) (wait func(work func([]T) error) error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.next == nil {
		g.next = new(batch[T])
	}
	b := g.next
	b.items = append(b.items, items...)
	return func(work func([]T) error) error {
		b.once.Do(func() {
			g.working.Lock()
			defer g.working.Unlock()
			g.mu.Lock()
			g.next = nil
			g.mu.Unlock()
			b.err = work(b.items)
		})
		return b.err
	}
}

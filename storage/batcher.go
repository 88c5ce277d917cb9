package storage

import "sync"

// A batcher lets concurrent callers share one piece of work, such as a commit. The work on
// a batch begins only after every caller in that batch has joined it. The zero value is
// ready to use.
type batcher[T any] struct {
	mu   sync.Mutex
	next *batch[T]
	// working is held during the work on one batch, while the next batch fills.
	working sync.Mutex
}

type batch[T any] struct {
	items []T
	once  sync.Once
	err   error
}

// join adds items to the next batch. The wait function that it returns does the work on
// that batch, or waits for the caller that is doing it, and returns the result.
func (q *batcher[T]) join(items ...T) (wait func(work func([]T) error) error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.next == nil {
		q.next = new(batch[T])
	}
	b := q.next
	b.items = append(b.items, items...)
	return func(work func([]T) error) error {
		b.once.Do(func() {
			q.working.Lock()
			defer q.working.Unlock()
			q.mu.Lock()
			q.next = nil
			q.mu.Unlock()
			b.err = work(b.items)
		})
		return b.err
	}
}

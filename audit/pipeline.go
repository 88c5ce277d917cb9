package audit

import (
	"context"
	"iter"
	"runtime"
	"sync"
)

// inOrder runs job concurrently for each number in the range [from, to), and yields the jobs'
// values in the order in which a sequential loop would. A job blocks once it is one value ahead
// of the consumer, which limits memory use.
func inOrder[T any](ctx context.Context, from, to uint64, job func(context.Context, uint64) iter.Seq2[T, error]) iter.Seq2[T, error] {
	type result struct {
		value T
		err   error
	}
	return func(yield func(T, error) bool) {
		var jobs sync.WaitGroup
		defer jobs.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		start := func(n uint64) chan result {
			results := make(chan result, 1)
			jobs.Go(func() {
				defer close(results)
				for value, err := range job(ctx, n) {
					select {
					case results <- result{value, err}:
					case <-ctx.Done():
						return
					}
				}
			})
			return results
		}

		// The window is large enough to keep every core busy while some jobs wait for the
		// network.
		window := 2*runtime.GOMAXPROCS(0) + 4
		var running []chan result
		for next := from; next < to || len(running) > 0; running = running[1:] {
			for ; next < to && len(running) < window; next++ {
				running = append(running, start(next))
			}
			for r := range running[0] {
				if !yield(r.value, r.err) {
					return
				}
			}
			// A cancelled job may have dropped values, so stop here and do not yield the next
			// job's values after a gap.
			if err := ctx.Err(); err != nil {
				yield(*new(T), err)
				return
			}
		}
	}
}

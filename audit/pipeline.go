package audit

import (
	"context"
	"iter"
	"runtime"
	"sync"
)

// inOrder runs job for each number from from up to to, several at once, and
// yields what they yield as if each had waited for the one before. A job stalls
// once it is a value ahead of the reader, which bounds the memory.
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

		// Enough to keep every core busy while others wait for the network.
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
			// The job may have been cut short, and the next must not follow the gap.
			if err := ctx.Err(); err != nil {
				yield(*new(T), err)
				return
			}
		}
	}
}

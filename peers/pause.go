package peers

import (
	"context"
	"time"

	"github.com/cenkalti/backoff/v5"
	"golang.org/x/time/rate"
)

const (
	// firstRetry is the first backoff interval. It doubles with each failure, up to the timeout.
	firstRetry = 100 * time.Millisecond

	// wakeBurst is the burst size of the rate limit on wake-ups, and is more than two nodes need
	// to become peers. After it, a peer gets one wake-up per timeout, so that two nodes whose
	// calls to each other fail do not spin.
	wakeBurst = 8
)

// A pause is a jittered exponential backoff that can be cut short.
type pause struct {
	backoff.ExponentialBackOff
	interrupted chan struct{}
	wakeups     *rate.Limiter
}

func newPause(longest time.Duration) *pause {
	return &pause{
		backoff.ExponentialBackOff{InitialInterval: firstRetry, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: longest * 2 / 3},
		make(chan struct{}, 1),
		rate.NewLimiter(rate.Every(longest), wakeBurst),
	}
}

func (p *pause) interrupt() {
	select {
	case p.interrupted <- struct{}{}:
	default:
	}
}

// wait returns when it is interrupted or, if timed, when the next try is due.
func (p *pause) wait(ctx context.Context, timed bool) {
	var due <-chan time.Time
	if timed {
		due = time.After(p.NextBackOff())
	}
	select {
	case <-due:
	case <-p.interrupted:
		// Past the rate limit, an untimed pause waits for the limiter. It has no timer, so
		// dropping the interruption could leave it waiting forever.
		if p.wakeups.Allow() || !timed && p.wakeups.Wait(ctx) == nil {
			return
		}
		select {
		case <-due:
		case <-ctx.Done():
		}
	case <-ctx.Done():
	}
}

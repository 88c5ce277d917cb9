package peers

import (
	"context"
	"time"

	"github.com/cenkalti/backoff/v5"
	"golang.org/x/time/rate"
)

const (
	// firstRetry doubles with each failure, up to the timeout.
	firstRetry = 100 * time.Millisecond

	// wakeBurst is more wake-ups than two nodes need to become peers. Past it a
	// peer gets one for each timeout, so two that fail each other do not spin.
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
		// An interruption past the limit is not lost where no try is due anyway.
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

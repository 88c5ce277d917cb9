package trust

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fednode/fednode/internal/refusal"
)

const (
	// maxCached is for each of found and absent issuers, and revoked and sound passports.
	maxCached = 50_000

	// timeout is how long a decision waits for a node. After a failure the question is
	// not put again for pause, nor any other if the node was out of reach.
	timeout = 3 * time.Second
	pause   = 5 * time.Second
)

// A line is what the caches of one node share.
type line struct {
	keep   time.Duration
	now    func() time.Time
	outage atomic.Pointer[failure]
}

type failure struct {
	err error
	at  time.Time
}

func (l *line) isRecent(f *failure) bool {
	return f != nil && l.now().Sub(f.at).Abs() < min(pause, l.keep)
}

// A cache keeps findings apart, so that a flood of invented names displaces none.
type cache[K comparable, V any] struct {
	*line
	isFinding      func(V) bool
	findings, rest *lru.Cache[K, *slot[V]]
}

type slot[V any] struct {
	// mu is held through a request, so that one serves all who wait.
	mu      sync.Mutex
	value   V
	read    time.Time
	failure *failure
}

func newCache[K comparable, V any](l *line, isFinding func(V) bool) cache[K, V] {
	findings, _ := lru.New[K, *slot[V]](maxCached) // fails only for a size below one
	rest, _ := lru.New[K, *slot[V]](maxCached)
	return cache[K, V]{l, isFinding, findings, rest}
}

func (c cache[K, V]) slotOf(key K) *slot[V] {
	for _, part := range []*lru.Cache[K, *slot[V]]{c.findings, c.rest} {
		if s, ok := part.Get(key); ok {
			return s
		}
	}
	s := new(slot[V])
	if other, ok, _ := c.rest.PeekOrAdd(key, s); ok {
		return other
	}
	return s
}

// get fails only if there has never been an answer.
func (c cache[K, V]) get(ctx context.Context, key K, fetch func(ctx context.Context, last V) (V, error)) (value V, age time.Duration, err error) {
	s := c.slotOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	now := c.now()
	if outage := c.outage.Load(); c.isRecent(outage) {
		s.failure = outage
	} else if now.Sub(s.read).Abs() >= c.keep && !c.isRecent(s.failure) {
		// Others rely on this request, so its own caller cannot cancel it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
		defer cancel()
		if value, err = fetch(ctx, s.value); err != nil {
			if s.failure = (&failure{err, c.now()}); errors.Is(err, refusal.Unreachable) || ctx.Err() != nil {
				c.outage.Store(s.failure)
			}
		} else if s.value, s.read = value, now; c.isFinding(value) {
			c.findings.Add(key, s)
		}
	}
	if s.read.IsZero() {
		return s.value, 0, s.failure.err
	}
	return s.value, now.Sub(s.read).Abs(), nil
}

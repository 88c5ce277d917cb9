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
	// maxCached is the capacity of each of four LRU caches: known issuers,
	// unknown issuers, revoked passports and unrevoked passports.
	maxCached = 50_000

	// timeout is how long a decision waits for a node. After a query fails, it is
	// not retried until pause has passed. If the node was unreachable, no other
	// query is sent during that time either.
	timeout = 3 * time.Second
	pause   = 5 * time.Second
)

// nodeState is the state that the caches of one node share.
type nodeState struct {
	keep   time.Duration
	now    func() time.Time
	outage atomic.Pointer[failure]
}

type failure struct {
	err error
	at  time.Time
}

func (l *nodeState) isRecent(f *failure) bool {
	return f != nil && l.now().Sub(f.at).Abs() < min(pause, l.keep)
}

// A cache stores a node's answers. Findings (a known issuer or a revoked
// passport) are kept apart from the rest, so that a flood of invented names
// cannot evict them.
type cache[K comparable, V any] struct {
	*nodeState
	isFinding      func(V) bool
	findings, rest *lru.Cache[K, *slot[V]]
}

type slot[V any] struct {
	// mu is held during a request, so that concurrent callers share its result.
	mu      sync.Mutex
	value   V
	read    time.Time
	failure *failure
}

func newCache[K comparable, V any](l *nodeState, isFinding func(V) bool) cache[K, V] {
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

// get returns the value for key and its age, and fetches it if it is missing or
// too old. If the fetch fails, get returns the last value; it fails only if
// there is none.
func (c cache[K, V]) get(
	ctx context.Context, key K, fetch func(ctx context.Context, last V) (V, error),
) (value V, age time.Duration, err error) {
	s := c.slotOf(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	now := c.now()
	if outage := c.outage.Load(); c.isRecent(outage) {
		s.failure = outage
	} else if now.Sub(s.read).Abs() >= c.keep && !c.isRecent(s.failure) {
		// Other callers wait for this request, so the one that started it must not
		// be able to cancel it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
		defer cancel()
		if value, err = fetch(ctx, s.value); err != nil {
			s.failure = &failure{err, c.now()}
			if errors.Is(err, refusal.Unreachable) || ctx.Err() != nil {
				c.outage.Store(s.failure)
			}
		} else {
			s.value, s.read = value, now
			if c.isFinding(value) {
				c.findings.Add(key, s)
			}
		}
	}
	if s.read.IsZero() {
		return s.value, 0, s.failure.err
	}
	return s.value, now.Sub(s.read).Abs(), nil
}

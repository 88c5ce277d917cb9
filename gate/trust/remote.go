package trust

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fednode/fednode/api/client"
)

const (
	// maxCached issuers, and as many passports, take some 30 MB.
	maxCached = 50_000

	// timeout is how long a decision waits for a node. One that has failed is then
	// spared the question for pause, so that it does not slow every decision.
	timeout = 3 * time.Second
	pause   = 5 * time.Second
)

// A Remote is the [Source] in another node's registry. It keeps each answer for a
// time, and past that for as long as the node cannot be reached.
type Remote struct {
	client      *client.Client
	issuers     cache[string, *Issuer]
	revocations cache[[2]string, []Revocation]
}

// NewRemote makes no request.
func NewRemote(c *client.Client, keep time.Duration, now func() time.Time) *Remote {
	return &Remote{c, newCache[string, *Issuer](keep, now), newCache[[2]string, []Revocation](keep, now)}
}

// Issuer implements [Source].
func (r *Remote) Issuer(ctx context.Context, id string) (*Issuer, error) {
	known, age, err := r.issuers.get(ctx, id, func(ctx context.Context, _ *Issuer) (*Issuer, error) { return r.lookUp(ctx, id) })
	if known == nil && age > r.issuers.keep {
		return nil, errors.New("the node cannot be reached, and may have come to know the issuer")
	} else if known == nil {
		return nil, err
	}
	issuer := *known
	issuer.Age = age
	return &issuer, nil
}

func (r *Remote) lookUp(ctx context.Context, id string) (*Issuer, error) {
	a, history, err := r.client.KeyHistory(ctx, id)
	if history == nil {
		return nil, err
	}
	issuer := &Issuer{Keys: KeysOf(history), Entry: Entry{a.Currency.Root.Index, a.Currency.Root.Checkpoint.Origin}}
	if a.Err != nil {
		issuer.Inactive = a.Err.Error()
	}
	if a.Manifest == nil {
		issuer.Holder = a.Revocation.EntityURI()
	} else {
		issuer.Holder, issuer.Expires, issuer.Entry.Index = a.Manifest.EntityURI(), a.Manifest.ExpiresAt(), a.Inclusion.Index
	}
	return issuer, nil
}

// Revocations implements [Source].
func (r *Remote) Revocations(ctx context.Context, issuer, passportID string) ([]Revocation, time.Duration, error) {
	return r.revocations.get(ctx, [2]string{issuer, passportID}, func(ctx context.Context, last []Revocation) (found []Revocation, err error) {
		records, err := r.client.PassportRevocations(ctx, issuer, passportID)
		if err == nil && len(records) < len(last) {
			err = fmt.Errorf("the node has shown %d revocations of the passport, and now shows %d", len(last), len(records))
		}
		for _, record := range records {
			found = append(found, Revocation{record.Revocation.Terms().Actions, Entry{record.Inclusion.Index, record.Inclusion.Checkpoint.Origin}})
		}
		return found, err
	})
}

type cache[K comparable, V any] struct {
	keep  time.Duration
	now   func() time.Time
	slots *lru.Cache[K, *slot[V]]
}

type slot[V any] struct {
	// mu is held through a request, so that one serves all who wait.
	mu           sync.Mutex
	value        V
	read, failed time.Time
	failure      error
}

func newCache[K comparable, V any](keep time.Duration, now func() time.Time) cache[K, V] {
	slots, _ := lru.New[K, *slot[V]](maxCached) // fails only for a size below one
	return cache[K, V]{keep, now, slots}
}

// get fails only if there has never been an answer.
func (c cache[K, V]) get(ctx context.Context, key K, fetch func(ctx context.Context, last V) (V, error)) (value V, age time.Duration, err error) {
	s, ok := c.slots.Get(key)
	if !ok {
		s = new(slot[V])
		if other, ok, _ := c.slots.PeekOrAdd(key, s); ok {
			s = other
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	now := c.now()
	if now.Sub(s.read).Abs() >= c.keep && now.Sub(s.failed).Abs() >= min(pause, c.keep) {
		// Others rely on this request, so its own caller cannot cancel it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
		defer cancel()
		if value, s.failure = fetch(ctx, s.value); s.failure == nil {
			s.value, s.read = value, now
		} else {
			s.failed = c.now()
		}
	}
	if s.read.IsZero() {
		return s.value, 0, s.failure
	}
	return s.value, now.Sub(s.read).Abs(), nil
}

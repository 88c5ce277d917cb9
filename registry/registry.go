// Package registry is the one write path, and the reads of what it wrote.
//
// A write is verified outside any lock, decided and journalled with its batch
// in one transaction, copied to the log in journal order, and answered once a
// published checkpoint covers it. Reads see the journal only as far as that
// checkpoint, so whatever the registry shows, it can prove.
package registry

import (
	"cmp"
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// Config describes a registry. Store and Log are required, and stay the
// caller's to close. The log's journal must be the store.
type Config struct {
	Store storage.Store
	Log   *tlog.Log
	// MaxValidity is the longest life of a manifest. The default is
	// [manifest.DefaultMaxValidity].
	MaxValidity time.Duration
	// Self, if set, is the node's own id. It is never granted to another authority, even
	// while it is free.
	Self string
	// Lookups has the registry keep the lookup tree and log its roots.
	Lookups bool
	// Lead is that of a [storage.Cluster], if Store is one. Roots are then logged only
	// under its lease, and read from the journal otherwise.
	Lead func(context.Context, func(context.Context))
	// Now is the clock. The default is [time.Now].
	Now    func() time.Time
	Logger *slog.Logger
}

// A Registry is safe for concurrent use.
type Registry struct {
	store       storage.Store
	log         *tlog.Log
	isShared    bool
	maxValidity time.Duration
	// direct is what a publisher may be granted.
	direct rules.PeerPolicy
	now    func() time.Time
	logger *slog.Logger

	queue   chan *write
	stop    context.CancelFunc
	stopped chan struct{}
	// failure is that of the last batch to fail, until one with a document has been journalled.
	failure atomic.Pointer[error]
	// index is nil without [Config.Lookups].
	index *indexer
}

// New starts a registry.
func New(cfg Config) *Registry {
	ctx, stop := context.WithCancel(context.Background())
	r := &Registry{
		store:       cfg.Store,
		log:         cfg.Log,
		isShared:    cfg.Lead != nil,
		maxValidity: cmp.Or(cfg.MaxValidity, manifest.DefaultMaxValidity),
		direct:      rules.PeerPolicy{Allow: []string{"*"}, Except: cfg.Self},
		now:         cfg.Now,
		logger:      cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		queue:       make(chan *write, maxBatch),
		stop:        stop,
		stopped:     make(chan struct{}),
	}
	if r.now == nil {
		r.now = time.Now
	}
	if cfg.Lookups {
		r.index = startIndexer(r, cfg.Lead)
	}
	go r.commitBatches(ctx)
	return r
}

// Close finishes the batch in hand and refuses all other writes. It then
// waits, for as long as ctx allows, for the log to cover the journal.
func (r *Registry) Close(ctx context.Context) error {
	if r.index != nil {
		r.index.close(ctx)
	}
	r.stop()
	<-r.stopped
	if r.isShared {
		return nil // the journal is others' too, and they see to it
	}
	return r.awaitJournal(ctx)
}

// Sync makes reads see every write that any process has answered. It is needed only in a cluster.
func (r *Registry) Sync(ctx context.Context) error { return r.log.Sync(ctx) }

// Now is the registry's clock.
func (r *Registry) Now() time.Time { return r.now() }

// Failure returns why the journal refused the last events that it was given, or nil.
func (r *Registry) Failure() error {
	if err := r.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Settle returns once readers see all that has been journalled so far.
func (r *Registry) Settle(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	if err := r.awaitJournal(ctx); err != nil {
		return unconfirmed(err)
	}
	return nil
}

func (r *Registry) awaitJournal(ctx context.Context) error {
	size, err := r.store.Size(ctx)
	if err == nil {
		_, err = r.log.Await(ctx, size)
	}
	return err
}

// A Record is an event and the proof that the log holds it.
type Record struct {
	storage.Event
	Proof string
}

// Package node is a registry with an identity, kept in a data folder: its
// keys, its own manifest, and the tokens of those who may write to it. It also
// checks, repairs, backs up and restores that folder, and moves it to a cluster.
package node

import (
	"cmp"
	"context"
	"crypto/cipher"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/storage/ledger"
	"github.com/fednode/fednode/tlog"
)

// Config describes a node. Dir and URL are required.
type Config struct {
	// Dir is the data folder. The first start creates it.
	Dir string
	// URL is where others reach the node. It may change between starts.
	URL string
	// ID is the node id, fixed at the first start. The default is URL.
	ID string
	// Cluster, if set, has the node's journal and log. Dir then has only what is this
	// process's own.
	Cluster *Cluster
	// Policy names the outside witnesses of the log, if it has any.
	Policy *tlog.Policy
	// Canvass reaches the node's peers at a start. Without it, a folder that was put
	// back to an earlier state goes unnoticed, and a restored one needs a checkpoint.
	Canvass Canvass
	// ScrubInterval is the pause between two checks of the whole folder. The default
	// is [DefaultScrubInterval].
	ScrubInterval time.Duration
	// MaxValidity, Now and Logger are those of [registry.Config].
	MaxValidity time.Duration
	Now         func() time.Time
	Logger      *slog.Logger

	// wrapStore lets a test fail a write.
	wrapStore func(storage.Store) storage.Store
}

// Info is what a node says of itself.
type Info struct {
	ID, URL string
	// Origin names the log, and VKey verifies it.
	Origin, VKey string
	// WitnessVKey verifies the node's cosignatures.
	WitnessVKey string
}

// A Node is safe for concurrent use.
type Node struct {
	dir      datadir.Dir
	keys     keyring
	info     Info
	store    storage.Store
	ledger   ledger.Ledger
	cosigner note.Signer
	policy   *tlog.Policy
	log      *tlog.Log
	registry *registry.Registry
	validity time.Duration
	now      func() time.Time
	logger   *slog.Logger

	cluster *Cluster
	calls   cipher.AEAD
	isOwner atomic.Bool

	issueMu sync.Mutex // held while the node's own manifest changes
	key     atomic.Pointer[ownKey]
	// failedIssue is the last refusal of a manifest that was due, and reported the last identity problem logged.
	failedIssue atomic.Pointer[failedIssue]
	reported    atomic.Pointer[string]

	probe   probe
	doubts  chan struct{}
	closers []func(context.Context) error
}

// Open starts the node in cfg.Dir. Outside a cluster, it fails at once if another
// process has.
func Open(ctx context.Context, cfg Config) (*Node, error) {
	var err error
	if cfg.URL, err = syntax.NodeURL(cfg.URL); err != nil {
		return nil, err
	}
	if _, err := syntax.URI(cmp.Or(cfg.ID, cfg.URL)); err != nil {
		return nil, fmt.Errorf("the node id %w", err)
	}
	n := &Node{
		dir:      datadir.Dir(cfg.Dir),
		keys:     keyringOf(datadir.Dir(cfg.Dir)),
		cluster:  cfg.Cluster,
		validity: min(ownValidity, cmp.Or(cfg.MaxValidity, manifest.DefaultMaxValidity)),
		policy:   cfg.Policy,
		doubts:   make(chan struct{}, 1),
		now:      cfg.Now,
		logger:   cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
	}
	if n.now == nil {
		n.now = time.Now
	}
	if err := n.open(ctx, cfg); err != nil {
		return nil, errors.Join(err, n.Close(ctx))
	}
	return n, nil
}

func (n *Node) open(ctx context.Context, cfg Config) (err error) {
	logging := tlog.Config{Dir: n.dir.Log(), Policy: cfg.Policy, Logger: n.logger}
	writing := registry.Config{MaxValidity: cfg.MaxValidity, Lookups: true, Now: n.now, Logger: n.logger}
	begin := n.takeFolder
	if c := n.cluster; c != nil {
		begin = n.join
		logging.Shared, writing.Lead = &tlog.Shared{Bucket: c.Bucket, Board: c.Store}, c.Store.Lead
	}
	if logging.Key, err = begin(ctx, cfg); err != nil {
		return err
	}
	logging.Origin, logging.Journal = n.info.Origin, n.store
	n.log, err = tlog.Open(ctx, logging)
	if err != nil && cfg.Policy != nil && !errors.Is(err, tlog.ErrMismatch) {
		// A new node has had no other chance to show the key.
		return fmt.Errorf("%w; the witnesses must know the log key %s", err, n.info.VKey)
	}
	if err != nil {
		return err
	}
	n.onClose(func(context.Context) error { n.log.Close(); return nil })

	writing.Store, writing.Log, writing.Self = n.store, n.log, n.info.ID
	n.registry = registry.New(writing)
	n.onClose(n.registry.Close)

	if err := n.ensureAdminToken(ctx); err != nil {
		return err
	}
	if err := n.keepOwnManifest(ctx); err != nil {
		return fmt.Errorf("the node's own manifest: %w", err)
	}
	n.reportIdentity(ctx)
	if _, err := n.registry.Lookup(ctx, n.info.ID, n.registry.View().Size()); err != nil {
		n.logger.Warn("lookups are refused until the log has taken a root", "cause", err)
	}
	n.inBackground(ctx, func(ctx context.Context) { n.keepScrubbing(ctx, cmp.Or(cfg.ScrubInterval, DefaultScrubInterval)) })
	return nil
}

// takeFolder opens the stores of a node that has one process, and returns its log's key.
func (n *Node) takeFolder(ctx context.Context, cfg Config) (logKey ed25519.PrivateKey, err error) {
	unlock, err := n.dir.Lock()
	if err != nil {
		return nil, err
	}
	n.onClose(func(context.Context) error { return unlock() })

	if n.store, err = openStore(n.dir); err != nil {
		return nil, err
	}
	n.onClose(func(context.Context) error { return n.store.Close() })
	if cfg.wrapStore != nil {
		n.store = cfg.wrapStore(n.store)
	}

	slots, err := storage.OpenLedger(n.dir.Ledger(), n.now())
	if err != nil {
		return nil, fmt.Errorf("%w; without that file the node starts, and forgets its spent nonces, call counts and sessions", err)
	}
	n.ledger = slots
	n.onClose(func(context.Context) error { return slots.Close() })

	if logKey, err = n.loadIdentity(ctx, cfg); err != nil {
		return nil, err
	}
	return logKey, n.checkNotBehind(ctx, cfg.Canvass)
}

// inBackground runs a chore until Close, which waits for it.
func (n *Node) inBackground(ctx context.Context, chore func(context.Context)) {
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { chore(ctx) })
	n.onClose(func(context.Context) error { stop(); running.Wait(); return nil })
}

func (n *Node) onClose(fn func(context.Context) error) { n.closers = append(n.closers, fn) }

// Close stops the node and releases its folder; call it once. ctx bounds the
// wait for the log to catch up, which the next start would otherwise finish.
func (n *Node) Close(ctx context.Context) (err error) {
	for _, fn := range slices.Backward(n.closers) {
		err = errors.Join(err, fn(ctx))
	}
	n.closers = nil
	return err
}

// Info returns the node's names and public keys.
func (n *Node) Info() Info { return n.info }

// Registry returns the node's registry.
func (n *Node) Registry() *registry.Registry { return n.registry }

// Store returns the node's store, for the state that is kept beside the
// journal. Only the registry may append to the journal.
func (n *Node) Store() storage.Store { return n.store }

// Ledger returns the node's nonces, counts and sessions.
func (n *Node) Ledger() ledger.Ledger { return n.ledger }

// Policy returns the outside witnesses of the log, or nil.
func (n *Node) Policy() *tlog.Policy { return n.policy }

// Cosigner returns the signer behind [Info.WitnessVKey].
func (n *Node) Cosigner() note.Signer { return n.cosigner }

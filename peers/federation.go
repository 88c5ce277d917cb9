// Package peers joins a node to others: it shakes hands with them, follows
// their logs, witnesses them, and gathers their cosignatures.
//
// Each approved peer has a worker of its own, which makes every request to it
// but an operator's probe or pull. No lock is held over a request, so a peer can
// delay only its own worker. A call from a peer can put it on the waiting list
// or wake its worker; only the worker's own handshake makes it active.
//
// Peers and conflicts are described in the types of package client.
package peers

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/fednode/fednode/peers/internal/handshake"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
)

// DefaultTimeout is many round trips across the world.
const DefaultTimeout = 10 * time.Second

// Config describes a federation. Node is required, and must outlive it.
type Config struct {
	Node *node.Node
	// TLS is for calls to peers.
	TLS *tls.Config
	// AllowPrivateFetch lets a URL that a peer declared be plain HTTP, or private.
	AllowPrivateFetch bool
	// Timeout bounds a request to a peer, and the pause after a failed one. A
	// request for events gets three times as long. The default is [DefaultTimeout].
	Timeout time.Duration
	// Now is the node's clock. The default is [time.Now].
	Now    func() time.Time
	Logger *slog.Logger
}

// A Federation is a node's dealings with its peers. It is safe for concurrent use.
type Federation struct {
	cfg          Config
	self         node.Info
	store        storage.Store
	registry     *registry.Registry
	logger       *slog.Logger
	nonces       *handshake.Issuer
	cosignatures *cosignatureSet
	evaluations  *lru.Cache[evaluation, bool]
	rivals       *lru.Cache[uint64, *rules.Rival]
	// searching is full while a publisher's revocation is tried against refused manifests.
	searching chan struct{}
	summary   summaryCache
	// deputy is set if this one has no workers, and stands in for a cluster's owner.
	relayer *relayer

	running context.Context // done at Close
	stop    context.CancelFunc
	workers sync.WaitGroup

	// logging is shared by workers as they log a peer's terms, and held alone by a
	// pull or a grant, which no worker orders. Its entry must follow the terms that it had.
	logging sync.RWMutex

	mu    sync.Mutex // guards peers, and each peer
	peers []*peer    // oldest first
}

// Open resumes the node's dealings with the peers in its store. In a cluster it does so
// whenever this process has the lease, and has the owner do what is asked of it.
func Open(ctx context.Context, cfg Config) (*Federation, error) {
	cfg.Timeout = cmp.Or(cfg.Timeout, DefaultTimeout)
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	f, err := load(ctx, cfg)
	if err != nil {
		return nil, err
	}
	f.running, f.stop = context.WithCancel(context.WithoutCancel(ctx))
	if cfg.Node.InCluster() {
		f.relayer = newRelayer()
		f.workers.Go(func() { cfg.Node.Lead(f.running, f.lead) })
	} else {
		f.start()
	}
	return f, nil
}

func load(ctx context.Context, cfg Config) (f *Federation, err error) {
	f = &Federation{
		cfg:      cfg,
		self:     cfg.Node.Info(),
		store:    cfg.Node.Store(),
		registry: cfg.Node.Registry(),
		logger:   cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		nonces:   handshake.NewIssuer(),
	}
	f.evaluations, _ = lru.New[evaluation, bool](maxEvaluations) // fails only for a size below one
	f.rivals, _ = lru.New[uint64, *rules.Rival](maxRivals)
	f.searching = make(chan struct{}, 1)
	if f.cosignatures, err = newCosignatureSet(cfg.Node); err != nil {
		return nil, err
	}
	return f, f.reload(ctx)
}

// reload replaces all that is known of the peers, so no worker may be running.
func (f *Federation) reload(ctx context.Context) error {
	peers, err := f.loadPeers(ctx)
	if err == nil {
		err = f.cosignatures.load(ctx, f.self.VKey)
	}
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.peers = peers
	f.cosignatures.keep(f.isWitness)
	return nil
}

func (f *Federation) start() {
	f.workers.Go(func() { f.cosignatures.pickTargets(f.running, f.registry) })
	f.workers.Go(func() { f.keepGranting(f.running) })
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.peers {
		if !p.isWaiting() {
			f.startWorker(p, "")
		}
	}
}

// Close ends all traffic to peers.
func (f *Federation) Close() {
	f.mu.Lock()
	f.stop()
	f.mu.Unlock()
	f.workers.Wait()
}

func (f *Federation) now() time.Time { return f.cfg.Now().UTC().Truncate(time.Millisecond) }

// presentation returns the node as a handshake presents it.
func (f *Federation) presentation(ctx context.Context) (handshake.Self, error) {
	id, err := f.cfg.Node.Identity(ctx)
	return handshake.Self{
		URL: f.self.URL, Manifest: id.Manifest, Key: id.Key, Proof: id.Proof, VKey: f.self.VKey, WitnessVKey: f.self.WitnessVKey, Now: f.now(),
	}, err
}

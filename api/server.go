// Package api serves a node over HTTP. Reads are public, and writes take a
// bearer token, but for those whose signature is their authority: a key's revocation,
// a holder's restriction of a status, and a request to the gate.
package api

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/version"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/peers"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/node"
)

// DefaultDrainTimeout is within the grace that service managers give after
// SIGTERM, and many times what a healthy request takes.
const DefaultDrainTimeout = 5 * time.Second

// Config describes a server. Node and Peers are required.
type Config struct {
	Node  *node.Node
	Peers *peers.Federation
	// TLS, if set, is what the server speaks. If it has ClientCAs, the routes that
	// peers call need a certificate from one of them.
	TLS *tls.Config
	// DrainTimeout is how long requests in flight get to finish at the end.
	DrainTimeout time.Duration
	// ReadRate and CallRate limit each client, in a second, on the routes that need
	// no token. Unless ReadRate is set, it does not hold for a client on loopback,
	// which may be a proxy for all.
	ReadRate, CallRate int
	// TrustedProxies may name the client in X-Forwarded-For. Any other request is
	// from the address of its socket.
	TrustedProxies []netip.Prefix
	Universal      Universal
	// Gate turns on POST /authorize if it has a Policy. Only that, its Transport and
	// its StateDir are used, as the node supplies the rest.
	Gate   gate.Config
	Logger *slog.Logger
}

type server struct {
	node      *node.Node
	registry  *registry.Registry
	peers     *peers.Federation
	peerCA    bool
	universal Universal
	evaluator universal.Evaluator
	gate      *gate.Gate
	anchors   chan [sha256.Size]byte
	limits    *limiter
	metrics   *metrics
	census    census
	version   string
	started   time.Time
	logger    *slog.Logger
	// draining is done once the server is shutting down.
	draining context.Context
}

// Serve answers requests on ln until ctx is done, and then drains: it ends
// long polls, lets other requests finish, and cuts off those that do not.
func Serve(ctx context.Context, ln net.Listener, cfg Config) error {
	s := &server{
		node: cfg.Node, registry: cfg.Node.Registry(), peers: cfg.Peers, limits: newLimiter(cfg), version: version.Read().Version,
		started: cfg.Node.Registry().Now().UTC(), logger: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), draining: ctx,
	}
	s.metrics, s.universal = newMetrics(s), cfg.Universal
	evaluator, err := s.newEvaluator()
	if err != nil {
		return err
	}
	s.evaluator = evaluator
	if err := s.openGate(cfg.Gate); err != nil {
		return err
	}
	anchoring, stopAnchoring := context.WithCancel(context.WithoutCancel(ctx))
	var chores sync.WaitGroup
	chores.Go(func() { s.keepAnchoring(anchoring) })
	defer chores.Wait()
	defer stopAnchoring()
	door := newDoor(ln, maxConnections(), s.limits.directClient)
	if ln = door; door.most < mostConnections/2 {
		s.logger.Warn("the limit on open files leaves room for few connections", "connections", door.most, "wanted_open_files", 2*mostConnections+reservedFiles)
	}
	if config := cfg.TLS.Clone(); config != nil {
		if s.peerCA = config.ClientCAs != nil; s.peerCA {
			config.ClientAuth = max(config.ClientAuth, tls.VerifyClientCertIfGiven)
		}
		ln = tls.NewListener(ln, config)
	}
	srv := &http.Server{
		Handler:           s.routes(),
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
		ConnState:         door.follow,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       bodyTimeout,
		WriteTimeout:      replyTimeout,
		IdleTimeout:       idleTimeout,
	}
	served := make(chan error, 1)
	go func() { served <- srv.Serve(ln) }()
	select {
	case err := <-served:
		return errors.Join(err, srv.Close())
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), cmp.Or(cfg.DrainTimeout, DefaultDrainTimeout))
	defer cancel()
	if srv.Shutdown(drain) != nil {
		s.logger.Warn("closing connections that did not finish in time")
		return srv.Close()
	}
	return nil
}

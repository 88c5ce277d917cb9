// Package api serves a node over HTTP. Reads are public, and writes take a
// bearer token.
package api

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"
	"golang.org/x/net/netutil"

	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/node"
)

// DefaultDrainTimeout is within the grace that service managers give after
// SIGTERM, and many times what a healthy request takes.
const DefaultDrainTimeout = 5 * time.Second

// Config describes a server. Node is required.
type Config struct {
	Node *node.Node
	// DrainTimeout is how long requests in flight get to finish at the end.
	DrainTimeout time.Duration
	Logger       *slog.Logger
}

type server struct {
	node     *node.Node
	registry *registry.Registry
	logger   *slog.Logger
	// draining is done once the server is shutting down.
	draining context.Context
}

// Serve answers requests on ln until ctx is done, and then drains: it ends
// long polls, lets other requests finish, and cuts off those that do not.
func Serve(ctx context.Context, ln net.Listener, cfg Config) error {
	s := &server{cfg.Node, cfg.Node.Registry(), cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), ctx}
	srv := &http.Server{
		Handler:           s.routes(),
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       bodyTimeout,
		WriteTimeout:      replyTimeout,
		IdleTimeout:       idleTimeout,
	}
	served := make(chan error, 1)
	go func() { served <- srv.Serve(netutil.LimitListener(ln, maxConnections())) }()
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

func (s *server) routes() http.Handler {
	e := echo.New()
	e.HTTPErrorHandler = s.writeProblem
	get := func(path string, h echo.HandlerFunc, m ...echo.MiddlewareFunc) {
		e.Match([]string{http.MethodGet, http.MethodHead}, path, h, m...)
	}

	get(wire.PathNode, s.describeNode)
	get(wire.PathNodeManifest, s.nodeManifest)

	e.PUT(wire.PathPublish, s.publish, s.require(node.Publish))
	get(wire.PathManifest+"*", s.resolve)
	get(wire.PathProof+"*", s.resolveWithProof)
	get(wire.PathHistory+"*", s.history)
	get(wire.PathManifests, s.list)

	get(wire.PathCheckpoint, s.checkpoint)
	get(wire.PathTile+"*", s.tile)
	get(wire.PathTile+"entries/*", s.tile, middleware.Gzip())
	get(wire.PathLogProof+"*", s.logProof)
	get(wire.PathConsistency, s.consistency)
	get(wire.PathDocument+"*", s.document)
	get(wire.PathEvents, s.events)

	admin := s.require(node.Admin)
	e.POST(wire.PathTokens, s.createToken, admin)
	get(wire.PathTokens, s.listTokens, admin)
	e.DELETE(wire.PathToken+"*", s.revokeToken, admin)
	e.POST(wire.PathRotate, s.rotate, admin)
	return e
}

package api

import (
	"context"
	"errors"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// errOutage is sent to clients instead of the real error, which may contain the database's address.
var errOutage = refusal.Unavailable.Errorf(
	"the cluster is temporarily unavailable; a write may still take effect, and it is safe to retry")

func isOutage(err error) bool { return storage.IsOutage(err) || errors.Is(err, tlog.ErrUnreachable) }

// inSync makes a cluster's process catch up before it handles a request, so that the
// request sees every write that any process acknowledged before it arrived. A process
// that cannot catch up serves only the monitoring routes and static files.
func (s *server) inSync(next echo.HandlerFunc) echo.HandlerFunc {
	if !s.node.InCluster() {
		return next
	}
	return func(c echo.Context) error {
		switch c.Path() {
		case wire.PathHealth, wire.PathReady, wire.PathMetrics, wire.PathStatus, wire.PathOpenAPI, wire.PathHome, wire.PathExplorer + "*":
		default:
			if err := s.registry.Sync(c.Request().Context()); err != nil {
				return err
			}
		}
		return next(c)
	}
}

func (s *server) catchUp(ctx context.Context) error {
	if err := s.registry.Sync(ctx); err != nil {
		return err
	}
	return s.peers.Sync(ctx)
}

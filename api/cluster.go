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

// errOutage stands in for a cause, which may name the database's address.
var errOutage = refusal.Unavailable.Errorf("the cluster cannot answer at present; a write may yet take effect, and sending it again is safe")

func isOutage(err error) bool { return storage.IsOutage(err) || errors.Is(err, tlog.ErrUnreachable) }

// inSync lets a request see every write that any process had answered when it came.
// A process that cannot be sure of that answers nothing but how it is doing.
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

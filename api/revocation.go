package api

import (
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/rules"
)

func (s *server) revoke(c echo.Context) error {
	body, err := readBody(c, manifest.MaxRevocationSize)
	if err != nil {
		return err
	}
	revocation, err := manifest.ParseRevocation(body)
	if err != nil {
		return err
	}
	reply, err := s.logged(s.node.Revoke(c.Request().Context(), revocation))
	if err != nil {
		return err
	}
	return sendJSON(c, http.StatusOK, reply)
}

func (s *server) retire(c echo.Context, in wire.Retirement) (_ wire.Logged, err error) {
	ctx, r := c.Request().Context(), rules.Retirement{Reason: in.Reason}
	if r.EntityURI, err = syntax.URI(in.EntityURI); err != nil {
		return wire.Logged{}, refusal.InvalidRequest.Errorf("entity_uri: %w", err)
	}
	if in.Manifest != "" {
		if r.Manifest, err = syntax.SHA256(in.Manifest); err != nil {
			return wire.Logged{}, refusal.InvalidRequest.Errorf("manifest_sha256: %w", err)
		}
		return s.logged(s.node.Retire(ctx, r))
	}
	// If the first in the list is another authority, the rules will find none.
	listed, _, err := s.registry.View().List(ctx, r.EntityURI, "", 1)
	if err != nil {
		return wire.Logged{}, err
	}
	if len(listed) > 0 {
		r.Manifest = listed[0].Manifest.Hash()
	}
	return s.logged(s.node.Retire(ctx, r))
}

func (s *server) logged(record registry.Record, err error) (wire.Logged, error) {
	if err != nil {
		return wire.Logged{}, err
	}
	logEntry, err := s.logEntry(record)
	return wire.Logged{Document: record.Document, LogEntry: logEntry, Proof: record.Proof}, err
}

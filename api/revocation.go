package api

import (
	"context"
	"crypto/sha256"

	"github.com/labstack/echo/v4"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
)

func (s *server) revoke(c echo.Context) error {
	return logDocument(s, c, manifest.MaxRevocationSize, manifest.ParseRevocation, s.peers.Revoke)
}

func (s *server) retire(c echo.Context, in wire.Retirement) (_ wire.Logged, err error) {
	ctx, r := c.Request().Context(), rules.Retirement{Reason: in.Reason}
	if r.EntityURI, err = syntax.URI(in.EntityURI); err != nil {
		return wire.Logged{}, refusal.InvalidRequest.Errorf("entity_uri: %w", err)
	}
	if r.Manifest, err = s.lastManifest(ctx, r.EntityURI, in.Manifest); err != nil {
		return wire.Logged{}, err
	}
	record, err := s.node.Retire(ctx, r)
	if err != nil {
		return wire.Logged{}, err
	}
	return s.logged(c, record)
}

// lastManifest returns the manifest hash that a retirement request names, or else the hash
// of the authority's current manifest.
func (s *server) lastManifest(ctx context.Context, authority, named string) (hash [sha256.Size]byte, err error) {
	if named != "" {
		if hash, err = syntax.SHA256(named); err != nil {
			err = refusal.InvalidRequest.Errorf("manifest_sha256: %w", err)
		}
		return hash, err
	}
	// List matches by prefix. If it returns another authority, the rules will refuse the retirement as not found.
	listed, _, err := s.registry.View().List(ctx, authority, "", 1)
	if len(listed) > 0 {
		hash = listed[0].Manifest.Hash()
	}
	return hash, err
}

package umclient

import (
	"cmp"
	"context"
	"errors"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal/did"
)

// Keys returns a resolver with which a Universal Manifest evaluator finds keys in the node's
// registry. Each key is proven to be current by [client.Client.Lookup].
//
// An entity that had a holder and has lost it counts as revoked, not as unknown. The node's claim
// that an entity never had a holder is not verified.
func (c *Client) Keys() did.Resolver { return did.Registry(c.currentManifest) }

// currentManifest returns the manifest that speaks for entity. It reports an entity that has lost
// its holder as revoked, because the keys of an entity that is not found might be looked up
// elsewhere.
func (c *Client) currentManifest(ctx context.Context, entity string) (*manifest.Manifest, error) {
	a, err := c.Lookup(ctx, entity)
	if err != nil || !errors.Is(a.Err, client.ErrNotFound) {
		return a.Manifest, cmp.Or(err, a.Err)
	}
	if err := c.WalkHistory(ctx, entity, func(client.Step) error { return nil }); err != nil {
		return nil, err
	}
	return nil, refusal.Revoked.Errorf("%.200q was dropped from its manifest, or its holder was retired", entity)
}

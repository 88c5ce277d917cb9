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

// Keys returns the node's registry as a source of keys for Universal Manifests.
// Each key is proved current by a [Client.Lookup].
func (c *Client) Keys() did.Resolver { return did.Registry(c.speaker) }

// speaker does not pass off an entity that has lost its holder as one that
// never had any, whose keys might be found elsewhere.
func (c *Client) speaker(ctx context.Context, entity string) (*manifest.Manifest, error) {
	a, err := c.Lookup(ctx, entity)
	if err != nil || !errors.Is(a.Err, client.ErrNotFound) {
		return a.Manifest, cmp.Or(err, a.Err)
	}
	if err := c.WalkHistory(ctx, entity, func(client.Step) error { return nil }); err != nil {
		return nil, err
	}
	return nil, refusal.Revoked.Errorf("%.200q has been dropped, or its holder retired", entity)
}

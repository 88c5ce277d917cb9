package registry

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/status"
)

// Keys returns the registry as a source of keys for Universal Manifests.
func (r *Registry) Keys() did.Resolver { return did.Registry(r.currentManifest) }

// currentManifest returns the manifest that speaks for entity. It reports an entity that has lost
// its holder as revoked, because the keys of an entity that is not found might be looked up
// elsewhere.
func (r *Registry) currentManifest(ctx context.Context, entity string) (*manifest.Manifest, error) {
	view := r.View()
	e, err := view.Resolve(ctx, entity)
	if errors.Is(err, refusal.NotFound) {
		if _, _, err := r.store.History(ctx, view.Size(), entity, 0, 1); err != nil {
			return nil, notFound(err, "no manifest has ever named %.200q", entity)
		}
		err = refusal.Revoked.Errorf("%.200q was dropped from its manifest, or its holder was retired", entity)
	}
	if err != nil {
		return nil, err
	}
	return storedManifest(e)
}

// Status implements [status.Resolver] with the statements in the log.
func (r *Registry) Status(ctx context.Context, q status.Query) status.Answer {
	key := status.KeyFor(q.ID, q.Key)
	if key == nil {
		return status.Answer{}
	}
	switch s, _, err := r.View().Statement(ctx, sha256.Sum256([]byte(q.ID)), key); {
	case errors.Is(err, refusal.NotFound):
		return status.Answer{}
	case err != nil:
		r.logger.Error("cannot read a status", "cause", err)
		return status.Answer{Reason: status.ReasonUnavailable, Detail: "the node cannot read its own journal"}
	default:
		return status.Answer{State: s.State()}
	}
}

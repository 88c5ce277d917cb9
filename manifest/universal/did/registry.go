package did

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
)

// A Registry is a [Resolver] made of a function that returns the manifest which
// speaks for an entity, or else a fednode's refusal. The entity then has one
// key, "entity_uri#key_id", so a key that has been rotated away signs nothing.
type Registry func(ctx context.Context, entity string) (*manifest.Manifest, error)

// Resolve implements [Resolver].
func (r Registry) Resolve(ctx context.Context, entity string) (Document, error) {
	// Whoever first lists a did:web in a manifest has not shown that it is theirs.
	if strings.HasPrefix(entity, "did:web:") || isLocal(entity) {
		return Document{}, ErrUnknown
	}
	switch m, err := r(ctx, entity); {
	case errors.Is(err, refusal.NotFound):
		return Document{}, ErrUnknown
	case errors.Is(err, refusal.Revoked) || errors.Is(err, refusal.Expired):
		return Document{}, revoked{err}
	case err != nil:
		return Document{}, fmt.Errorf("the registry: %w", err)
	default:
		return Document{entity, []Key{{ID: entity + "#" + m.Key().ID, Public: m.Key().Public, Purposes: Signing}}}, nil
	}
}

// revoked keeps the words of its cause.
type revoked struct{ error }

func (revoked) Is(target error) bool { return target == ErrRevoked }

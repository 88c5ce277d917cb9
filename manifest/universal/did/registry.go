package did

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
)

// A Registry adapts a fednode lookup to a [Resolver]. The function returns the
// current Spec-04 manifest of an entity, or the node's error. The entity
// resolves to one valid key, "entity_uri#key_id"; the keys that it has rotated
// away from count as revoked.
type Registry func(ctx context.Context, entity string) (*manifest.Manifest, error)

// Resolve implements [Resolver].
func (r Registry) Resolve(ctx context.Context, entity string) (Document, error) {
	// The registry never resolves a DID, because listing one in a manifest does
	// not prove control of it.
	if strings.HasPrefix(entity, "did:") {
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
		return documentOf(entity, m), nil
	}
}

func documentOf(entity string, m *manifest.Manifest) Document {
	d := Document{entity, []Key{{ID: entity + "#" + m.Key().ID, Public: m.Key().Public, Purposes: signing}}}
	for _, link := range m.Links() {
		for _, former := range []rotation.Key{link.From(), link.To()} {
			if former.ID != m.Key().ID {
				d.Keys = append(d.Keys, Key{ID: entity + "#" + former.ID, Public: former.Public, Purposes: signing, Until: always})
			}
		}
	}
	return d
}

// revoked wraps an error so that it matches [ErrRevoked] and keeps its message.
type revoked struct{ error }

func (revoked) Is(target error) bool { return target == ErrRevoked }

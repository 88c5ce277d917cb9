package node

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/storage"
)

// ownValidity is the life of the node's own manifest. It is renewed after a
// third of that, so a node can be down for two months and not lapse.
const ownValidity = 90 * 24 * time.Hour

const renewalRetry = 15 * time.Second

// Manifest returns the node's own manifest.
func (n *Node) Manifest(ctx context.Context) (*manifest.Manifest, error) {
	m, _, err := n.ownIn(ctx, n.registry.View())
	return m, err
}

// ownIn returns the node's own manifest, expired or not, and its event.
func (n *Node) ownIn(ctx context.Context, view registry.View) (*manifest.Manifest, storage.Event, error) {
	h, err := n.store.Holding(ctx, view.Size(), n.info.ID)
	if err != nil {
		return nil, storage.Event{}, err
	}
	m, err := manifest.Parse(h.Document)
	return m, h.Event, err
}

// An Identity is the node's own manifest, the key that signed it, and its proof.
type Identity struct {
	Manifest *manifest.Manifest
	Key      crypto.Signer
	Proof    string
}

// Identity returns what the node presents to its peers.
func (n *Node) Identity(ctx context.Context) (id Identity, err error) {
	view := n.registry.View()
	var event storage.Event
	if id.Manifest, event, err = n.ownIn(ctx, view); err != nil {
		return id, err
	}
	if id.Key, err = n.keys.identityKey(id.Manifest.Key().Public); err != nil {
		return id, err
	}
	id.Proof, err = view.Prove(ctx, event.Index, event.Leaf)
	return id, err
}

// An ownKey is the identity key as of a log of some size.
type ownKey struct {
	size, index uint64
	id          string
	private     ed25519.PrivateKey
}

// Key returns the node's present identity key, and its id.
func (n *Node) Key(ctx context.Context) (id string, key ed25519.PrivateKey, err error) {
	view, last := n.registry.View(), n.key.Load()
	if last != nil && last.size == view.Size() {
		return last.id, last.private, nil
	}
	m, event, err := n.ownIn(ctx, view)
	if err != nil {
		return "", nil, err
	}
	next := &ownKey{size: view.Size(), index: event.Index, id: m.Key().ID}
	if last != nil && last.index == next.index {
		next.private = last.private
	} else if next.private, err = n.keys.identityKey(m.Key().Public); err != nil {
		return "", nil, err
	}
	n.key.Store(next)
	return next.id, next.private, nil
}

// Rotate moves the node to a new identity key. The log's key stays.
//
// Each identity key has a file of its own, written before any manifest names
// it, and the journal says which is current. No crash can part the two.
func (n *Node) Rotate(ctx context.Context) (registry.Record, error) {
	n.issueMu.Lock()
	defer n.issueMu.Unlock()
	current, old, err := n.current(ctx)
	if err != nil {
		return registry.Record{}, err
	}
	next, err := n.newIdentityKey(ctx)
	if err != nil {
		return registry.Record{}, err
	}
	m, err := current.Rotate(old, next, n.terms())
	if err != nil {
		return registry.Record{}, err
	}
	return n.publishOwn(ctx, m, "rotated the node's identity key")
}

// Revoke is [registry.Registry.Revoke], for any key but the node's current
// one, without which it could not go on.
func (n *Node) Revoke(ctx context.Context, r *manifest.Revocation) (registry.Record, error) {
	if r.EntityURI() == n.info.ID {
		own, err := n.Manifest(ctx)
		if err != nil {
			return registry.Record{}, err
		}
		// A key that is not current now, and is in the history, never will be.
		if !slices.ContainsFunc(own.Links(), func(l rotation.Link) bool { return l.From().ID == r.KeyID() }) {
			return registry.Record{}, refusal.Forbidden.Errorf("key_id: is not a former key of this node; its operator must first move it to a new one, with fednode node rotate")
		}
	}
	return n.registry.Revoke(ctx, r)
}

// Retire is [registry.Registry.Retire], for any authority but the node.
func (n *Node) Retire(ctx context.Context, r rules.Retirement) (registry.Record, error) {
	if r.EntityURI == n.info.ID {
		return registry.Record{}, refusal.InvalidRequest.Errorf("entity_uri: is the node's own id")
	}
	record, err := n.registry.Retire(ctx, r)
	if err == nil {
		n.logger.Info("retired an authority", "entity_uri", r.EntityURI, "index", record.Index)
	}
	return record, err
}

// maintain issues the node's first manifest, or renews it if that is due.
func (n *Node) maintain(ctx context.Context) error {
	n.issueMu.Lock()
	defer n.issueMu.Unlock()
	m, key, err := n.current(ctx)
	switch {
	case errors.Is(err, storage.ErrNotFound):
		if key, err = n.newIdentityKey(ctx); err == nil {
			m, err = manifest.New(n.info.ID, key, n.terms())
		}
	case err != nil:
	case n.now().Before(m.IssuedAt().Add(m.ExpiresAt().Sub(m.IssuedAt()) / 3)):
		return nil
	default:
		m, err = m.Renew(key, n.terms())
	}
	if err == nil {
		_, err = n.publishOwn(ctx, m, "issued the node's manifest")
	}
	return err
}

// keepOwnManifest returns once the node has one, and sees to it from then on.
func (n *Node) keepOwnManifest(ctx context.Context) error {
	if n.cluster != nil {
		n.inBackground(ctx, func(ctx context.Context) { n.Lead(ctx, n.keepRenewing) })
		return n.awaitOwnManifest(ctx)
	}
	err := n.maintain(ctx)
	if err == nil {
		n.inBackground(ctx, n.keepRenewing)
	}
	return err
}

func (n *Node) keepRenewing(ctx context.Context) {
	// Looking often, instead of sleeping until the day, survives a suspended
	// machine and retries a failure.
	period := min(max(n.validity/12, time.Millisecond), time.Minute)
	for pause := time.Duration(0); clock.Sleep(ctx, pause); {
		// A cluster's last owner may have left a manifest that no checkpoint covers yet.
		err := cmp.Or(n.registry.Sync(ctx), n.registry.Settle(ctx))
		if err == nil {
			err = n.maintain(ctx)
		}
		if pause = period; err != nil && ctx.Err() == nil {
			n.logger.Error("cannot renew the node's manifest", "cause", err)
			pause = min(period, renewalRetry)
		}
	}
}

// terms has the Stigmem spelling, which every reader accepts, so that what
// Stigmem nodes fetch is the logged manifest and not a second signed version.
func (n *Node) terms() manifest.Terms {
	return manifest.Terms{Now: n.now(), ValidFor: n.validity, Spelling: rotation.Stigmem}
}

func (n *Node) publishOwn(ctx context.Context, m *manifest.Manifest, event string) (registry.Record, error) {
	record, err := n.registry.Publish(ctx, m)
	if err == nil {
		n.logger.Info(event, "key_id", m.Key().ID, "expires_at", m.ExpiresAt(), "index", record.Index)
	}
	return record, err
}

// current returns the node's manifest and the key that signed it.
func (n *Node) current(ctx context.Context) (*manifest.Manifest, ed25519.PrivateKey, error) {
	m, err := n.Manifest(ctx)
	if err != nil {
		return nil, nil, err
	}
	key, err := n.keys.identityKey(m.Key().Public)
	return m, key, err
}

func (n *Node) newIdentityKey(ctx context.Context) (ed25519.PrivateKey, error) {
	if n.cluster != nil {
		return n.spareKey(ctx)
	}
	key := keyfile.Generate()
	return key, keyfile.Write(n.keys.path(identityKeyName(keyfile.Public(key))), key)
}

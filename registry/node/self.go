package node

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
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

// ownValidity is the validity period of the node's own manifest. It is renewed after a
// third of that, so a node can be down for two months before its manifest expires.
const ownValidity = 90 * 24 * time.Hour

const renewalRetry = 15 * time.Second

// Manifest returns the node's own manifest, expired or not. In the middle of a
// [Node.Reset] it returns the one that is retired.
func (n *Node) Manifest(ctx context.Context) (*manifest.Manifest, error) {
	o, err := n.ownManifestIn(ctx, n.registry.View())
	return o.manifest, err
}

// An Identity is the node's own manifest, the key that signed it, and its proof.
type Identity struct {
	Manifest *manifest.Manifest
	Key      crypto.Signer
	Proof    string
}

// Identity returns what the node presents to its peers. It does so even if the key is
// revoked, because the node must keep following its peers, and its log has a separate key.
func (n *Node) Identity(ctx context.Context) (Identity, error) {
	view := n.registry.View()
	o, err := n.ownManifestIn(ctx, view)
	if err != nil {
		return Identity{}, err
	}
	key, err := n.keyOf(o)
	if err != nil {
		return Identity{}, cannotSign(err)
	}
	proof, err := view.Prove(ctx, o.event.Index, o.event.Leaf)
	return Identity{o.manifest, key, proof}, err
}

// An ownKey is the identity key as of a log of some size.
type ownKey struct {
	size, index uint64
	id          string
	private     ed25519.PrivateKey
}

// Key returns the node's current identity key, and its id.
func (n *Node) Key(ctx context.Context) (id string, key ed25519.PrivateKey, err error) {
	view, last := n.registry.View(), n.key.Load()
	if last != nil && last.size == view.Size() {
		return last.id, last.private, nil
	}
	o, err := n.ownManifestIn(ctx, view)
	if err != nil {
		return "", nil, err
	}
	next := &ownKey{size: view.Size(), index: o.event.Index, id: o.manifest.Key().ID}
	if last != nil && last.index == next.index && !o.retired && !o.revoked {
		next.private = last.private
	} else if next.private, err = n.usableKeyOf(o); err != nil {
		return "", nil, cannotSign(err)
	}
	n.key.Store(next)
	return next.id, next.private, nil
}

// Rotate moves the node to a new identity key. The log's key does not change.
//
// Each identity key has its own file, which is written before any manifest names the key,
// and the journal says which key is current. A crash therefore cannot leave the node
// without its current key.
func (n *Node) Rotate(ctx context.Context) (registry.Record, error) {
	n.issueMu.Lock()
	defer n.issueMu.Unlock()
	o, err := n.ownManifestIn(ctx, n.registry.View())
	if err != nil {
		return registry.Record{}, err
	}
	old, err := n.usableKeyOf(o)
	if isIdentityProblem(err) {
		err = refusal.InvalidRequest.Errorf("no key can be linked to the current one: %w", err)
	}
	if err != nil {
		return registry.Record{}, err
	}
	next, err := n.newIdentityKey(ctx)
	if err != nil {
		return registry.Record{}, err
	}
	m, err := n.rotatable(o.manifest, old)
	if err == nil {
		m, err = m.Rotate(old, next, n.terms())
	}
	if err != nil {
		return registry.Record{}, err
	}
	return n.publishOwn(ctx, m, "rotated the node's identity key")
}

// Revoke is [registry.Registry.Revoke], except that it refuses to revoke the node's
// current key, which the node needs in order to work.
func (n *Node) Revoke(ctx context.Context, r *manifest.Revocation) (registry.Record, error) {
	if r.EntityURI() == n.info.ID {
		own, err := n.Manifest(ctx)
		if err != nil {
			return registry.Record{}, err
		}
		// A key that is not current now, and is in the history, never will be.
		isFormer := slices.ContainsFunc(own.Links(), func(l rotation.Link) bool { return l.From().ID == r.KeyID() })
		if !isFormer || r.KeyID() == own.Key().ID {
			return registry.Record{}, refusal.Forbidden.Errorf("key_id: is not a former key of this node; " +
				"its operator must first move it to a new one, with fednode node rotate")
		}
		// The node never names a recovery key itself. A recovery key that revokes a former key
		// could revoke the later keys with it.
		if own.RecoveryKey() != nil && r.SignedBy(own.RecoveryKey()) {
			return registry.Record{}, refusal.Forbidden.Errorf("signature: a recovery key cannot revoke the keys of this node")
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

// A failedIssue records why the node could not issue the successor of its manifest at
// index after.
type failedIssue struct {
	after uint64
	err   error
}

// maintain issues the node's first manifest, finishes a reset, or renews the manifest if
// that is due. It returns an error only if the node's own storage fails. If the rules
// refuse the manifest, [Node.IdentityProblem] reports that instead.
func (n *Node) maintain(ctx context.Context) error {
	n.issueMu.Lock()
	defer n.issueMu.Unlock()
	o, err := n.ownManifestIn(ctx, n.registry.View())
	if errors.Is(err, storage.ErrNotFound) {
		return n.issueFirst(ctx, "issued the node's manifest")
	}
	if err != nil {
		return err
	}
	advice := "cannot renew the node's own manifest: %w; " + resetRemedy
	if o.retired {
		advice = "cannot finish the reset of the node's identity: %w"
		err = n.finishReset(ctx)
	} else {
		err = n.renewIfDue(ctx, o)
	}
	if isRuleRefusal(err) {
		n.failedIssue.Store(&failedIssue{o.event.Index, fmt.Errorf(advice, err)})
		return nil
	}
	return err
}

func (n *Node) issueFirst(ctx context.Context, event string) error {
	key, err := n.newIdentityKey(ctx)
	if err == nil {
		_, err = n.beginChain(ctx, key, event)
	}
	return err
}

func (n *Node) renewIfDue(ctx context.Context, o ownManifest) error {
	key, err := n.usableKeyOf(o)
	if isIdentityProblem(err) {
		return nil
	}
	m := o.manifest
	if err != nil || n.now().Before(m.IssuedAt().Add(m.ExpiresAt().Sub(m.IssuedAt())/3)) {
		return err
	}
	if m, err = m.Renew(key, n.terms()); err != nil {
		return refusal.Default(refusal.InvalidManifest, err)
	}
	_, err = n.publishOwn(ctx, m, "issued the node's manifest")
	return err
}

// keepOwnManifest returns once the node has its own manifest, and keeps renewing it in the
// background.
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
	// Poll instead of sleeping until the renewal date. That works on a machine that was
	// suspended, and retries after a failure.
	period := min(max(n.validity/12, time.Millisecond), time.Minute)
	for pause := time.Duration(0); clock.Sleep(ctx, pause); {
		// A cluster's previous leader may have left a manifest that no checkpoint covers yet.
		err := cmp.Or(n.registry.Sync(ctx), n.registry.Settle(ctx))
		if err == nil {
			err = n.maintain(ctx)
		}
		pause = period
		if err != nil && ctx.Err() == nil {
			n.logger.Error("cannot renew the node's manifest", "cause", err)
			pause = min(period, renewalRetry)
		}
		n.reportIdentity(ctx)
	}
}

// terms returns the terms of the node's own manifest. They use the Stigmem format, which
// every reader accepts, so that Stigmem nodes fetch the logged manifest rather than a
// second signed version.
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

func (n *Node) newIdentityKey(ctx context.Context) (ed25519.PrivateKey, error) {
	if n.cluster != nil {
		return n.spareKey(ctx)
	}
	key := keyfile.Generate()
	return key, keyfile.Write(n.keys.path(identityKeyName(keyfile.Public(key))), key)
}

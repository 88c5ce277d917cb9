package node

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"math"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
)

const resetReason = "the node's operator reset its identity"

// Reset moves the node to a new identity key that is not linked to the old one, so it
// works without the old key. It is the remedy when someone else has used the old key. The
// log's key does not change. A peer accepts the new key only when its operator approves
// the new fingerprint.
//
// Reset logs a retirement of the node's id, and then a first manifest. If it is
// interrupted between the two, the next call, start or renewal check logs the manifest.
func (n *Node) Reset(ctx context.Context) (registry.Record, error) {
	n.issueMu.Lock()
	defer n.issueMu.Unlock()
	o, err := n.settledOwnManifest(ctx)
	if err != nil {
		return registry.Record{}, err
	}
	// The key comes first, so that a node which cannot get one keeps its manifest.
	key, err := n.newIdentityKey(ctx)
	if err != nil {
		return registry.Record{}, err
	}
	// A caller that hangs up must not leave the node without a manifest.
	ctx = context.WithoutCancel(ctx)
	if !o.retired {
		_, err := n.registry.Retire(ctx, rules.Retirement{EntityURI: n.info.ID, Manifest: o.manifest.Hash(), Reason: resetReason})
		// If the id is not found, another process of the cluster has just retired it.
		if err != nil && !errors.Is(err, refusal.NotFound) {
			return registry.Record{}, err
		}
	}
	record, err := n.beginChain(ctx, key, "reset the node's identity")
	if isRuleRefusal(err) {
		return n.finishedElsewhere(ctx, o, err)
	}
	return record, err
}

// finishReset logs the manifest of a reset that was interrupted.
func (n *Node) finishReset(ctx context.Context) error {
	// Check for a conflict first, so that each retry does not create another key file.
	if _, err := n.store.Holding(ctx, math.MaxUint64, n.info.ID); !errors.Is(err, storage.ErrNotFound) {
		return cmp.Or(err, refusal.EntityConflict.Errorf("another authority holds the node's id as an entity; retire that authority"))
	}
	return n.issueFirst(ctx, "finished the reset of the node's identity")
}

// settledOwnManifest returns the node's own manifest as of the end of the journal.
func (n *Node) settledOwnManifest(ctx context.Context) (ownManifest, error) {
	if err := cmp.Or(n.registry.Sync(ctx), n.registry.Settle(ctx)); err != nil {
		return ownManifest{}, err
	}
	return n.ownManifestIn(ctx, n.registry.View())
}

// beginChain issues a manifest with no links.
func (n *Node) beginChain(ctx context.Context, key ed25519.PrivateKey, event string) (registry.Record, error) {
	m, err := manifest.New(n.info.ID, key, n.terms())
	if err != nil {
		return registry.Record{}, err
	}
	return n.publishOwn(ctx, m, event)
}

// finishedElsewhere returns the manifest with which another process of the cluster has
// finished the reset of old. If none has, it returns the error that this one got.
func (n *Node) finishedElsewhere(ctx context.Context, old ownManifest, refused error) (registry.Record, error) {
	o, err := n.settledOwnManifest(ctx)
	if err != nil || o.retired || o.event.Index == old.event.Index {
		return registry.Record{}, refused
	}
	proof, err := n.registry.View().Prove(ctx, o.event.Index, o.event.Leaf)
	return registry.Record{Event: o.event, Proof: proof}, err
}

// isRuleRefusal reports whether err is a refusal of the document, and not a failure to write.
func isRuleRefusal(err error) bool {
	code := refusal.Of(err)
	return code != "" && code != refusal.Unavailable
}

package peers

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/peers/internal/handshake"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/storage"
)

// A peer that has reset its identity has a key that does not chain from the pinned one.
// This node takes it in two steps, and only when its operator asks:
//
//  1. [Federation.Add], given the new fingerprint, has the peer prove that the new key
//     is in the pinned log. It then moves the pin, and sets [storage.Peer.Reset].
//  2. After the next handshake, the worker replaces the chain that the registry holds
//     for the peer's id, and clears that mark.

// maxReplacements bounds the tries of step 2, which a rival manifest can come between.
const maxReplacements = 3

// knownByAnotherKey returns the record of a node with this id whose log key is pinned
// and whose fingerprint is another, or nil. f.mu must be held.
func (f *Federation) knownByAnotherKey(t terms) *peer {
	return f.find(func(p *peer) bool {
		wasTrusted := p.isApproved() || p.isRemoved() && !p.Established.IsZero()
		return wasTrusted && p.NodeID == t.about.nodeID && p.VKey != "" && !p.hasFingerprint(t.fingerprint)
	})
}

// proveNewKey returns the credentials of the node that an operator is adding, if it is
// known by another key, and otherwise nil. Anyone can claim a node id, so the record
// of a peer is not touched on the strength of a description.
func (f *Federation) proveNewKey(ctx context.Context, t terms) (*handshake.Credentials, error) {
	f.mu.Lock()
	known := f.knownByAnotherKey(t)
	silent := f.find(func(p *peer) bool {
		return p.isApproved() && p.URL == t.url && p.VKey != "" && !p.hasFingerprint(t.fingerprint)
	})
	f.mu.Unlock()
	if t.about.key == nil && silent != nil {
		return nil, refusal.Unreachable.Errorf("the peer at %s has another fingerprint, and must answer to prove a new key", t.url)
	}
	if known == nil || t.about.unlogged || t.about.check(t.fingerprint) != nil {
		return nil, nil
	}
	r := f.cfg.dial(storage.Peer{URL: t.url, Typed: true})
	defer r.close()
	challenge, err := f.sayHello(ctx, r, t.about.nodeID)
	if err != nil {
		return nil, err
	}
	if !challenge.Sender.Key.Equal(t.about.key) {
		return nil, refusal.FingerprintMismatch.Errorf("fingerprint: is not that of the key which %.200q proves to hold", t.about.nodeID)
	}
	return &challenge.Sender, nil
}

// rekeyed returns the record of the node that has proved a new key in the log which is
// pinned for it, or nil. f.mu must be held.
func (f *Federation) rekeyed(t terms) *peer {
	if t.proved == nil {
		return nil
	}
	p := f.knownByAnotherKey(t)
	if p == nil || p.VKey != t.proved.VKey || p.WitnessVKey != t.proved.WitnessVKey {
		return nil
	}
	return p
}

// repin moves next to the key that c has proved. old is what was pinned before.
func repin(next *storage.Peer, old storage.Peer, c handshake.Credentials) {
	next.NodeID, next.Key, next.KeyID = c.NodeID, c.Key, c.Current().ID
	next.VKey, next.WitnessVKey = c.VKey, c.WitnessVKey
	next.Reset = old.Reset || c.Continues(old.KeyID, old.Key) != nil
}

// finishReset is step 2, for a peer whose terms are logged and that has just presented c.
// If the peer may not bring in its own id, the mark stays until the operator allows that.
//
// It takes the manifest from the handshake. Reading the peer's log again would not do,
// because a manifest of the old chain comes first there, and could take the freed id.
func (w *worker) finishReset(ctx context.Context, r storage.Peer, c handshake.Credentials) error {
	if !r.Reset || r.Unlogged || !(rules.PeerPolicy{URL: r.URL, Allow: r.Allow}).Covers(r.NodeID) {
		return nil
	}
	offer := []registry.Offer{{Entry: c.Entry, Document: c.Manifest().Bytes()}}
	for tries := 0; ; tries++ {
		refusals, err := w.replicate(ctx, r, offer)
		if err != nil {
			return err
		}
		// The follower meets any other refusal again, and records it.
		if !isOtherChain(refusals[0]) || tries == maxReplacements {
			break
		}
		retired, err := w.retireOldChain(ctx, r, c.Current())
		if err != nil {
			return err
		}
		if !retired {
			break
		}
	}
	if err := w.registry.Settle(ctx); err != nil {
		return err
	}
	return w.update(ctx, func(r *storage.Peer) { r.Reset = false })
}

// isOtherChain reports whether a manifest was refused for the keys that the registry holds.
func isOtherChain(err error) bool {
	codes := []refusal.Code{refusal.RotationRequired, refusal.KeyRevoked, refusal.KeyReused, refusal.RecoveryKeyChanged, refusal.Suspended}
	return slices.Contains(codes, refusal.Of(err))
}

// retireOldChain retires the peer's id here, and reports whether its manifest is worth
// offering again. It leaves a chain that the new key has signed, since that key was then
// replaced or revoked, and another authority that lists the id as an entity.
func (w *worker) retireOldChain(ctx context.Context, r storage.Peer, key rotation.Key) (bool, error) {
	h, err := w.store.Holding(ctx, math.MaxUint64, r.NodeID)
	if errors.Is(err, storage.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	stored, err := manifest.Parse(h.Document)
	if err != nil {
		return false, errors.New("a stored manifest is damaged: " + err.Error())
	}
	signedByKey := func(l rotation.Link) bool { return l.SignedBy(key.Public) }
	if stored.EntityURI() != r.NodeID || stored.Key().Public.Equal(key.Public) || slices.ContainsFunc(stored.Links(), signedByKey) {
		return false, nil
	}
	const reason = "this node's operator approved a new identity key for the peer"
	_, err = w.cfg.Node.Retire(ctx, rules.Retirement{EntityURI: r.NodeID, Manifest: stored.Hash(), Reason: reason})
	// Either of these means that the chain has just changed, which is no fault of the peer.
	if err != nil && !errors.Is(err, refusal.StaleManifest) && !errors.Is(err, refusal.NotFound) {
		return false, err
	}
	return true, nil
}

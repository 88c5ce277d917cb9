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
// This node accepts that key in two steps, and only when its operator asks:
//
//  1. [Federation.Add], given the new fingerprint, has the peer prove that the new key
//     is in the pinned log. It then moves the pin, and sets [storage.Peer.Reset].
//  2. After the next handshake, the worker replaces the chain that the registry has
//     for the peer's id, and clears that mark.

// maxReplacements limits the tries of step 2. More than one may be needed, because a rival
// manifest can arrive between the retirement and the new manifest.
const maxReplacements = 3

// knownByAnotherKey returns the record of a node that has the id in t, a pinned log key and a
// different fingerprint, or nil. f.mu must be held.
func (f *Federation) knownByAnotherKey(t terms) *peer {
	return f.find(func(p *peer) bool {
		wasTrusted := p.isApproved() || p.isRemoved() && !p.Established.IsZero()
		return wasTrusted && p.NodeID == t.about.nodeID && p.VKey != "" && !p.hasFingerprint(t.fingerprint)
	})
}

// proveNewKey returns the verified credentials of the node that an operator is adding, if that
// node is known under another key, and otherwise nil. Anyone can claim a node id, so a peer's
// record is never changed because of an unverified description.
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
		return nil, refusal.FingerprintMismatch.Errorf("fingerprint: does not match the key that %.200q used in the handshake", t.about.nodeID)
	}
	return &challenge.Sender, nil
}

// rekeyed returns the record of the node that has proved a new identity key, provided that its
// log key and witness key are the pinned ones, or nil. f.mu must be held.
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

// repin pins in next the keys that c has proved. old has the keys that were pinned before.
func repin(next *storage.Peer, old storage.Peer, c handshake.Credentials) {
	next.NodeID, next.Key, next.KeyID = c.NodeID, c.Key, c.Current().ID
	next.VKey, next.WitnessVKey = c.VKey, c.WitnessVKey
	next.Reset = old.Reset || c.Continues(old.KeyID, old.Key) != nil
}

// finishReset is step 2, for a peer whose terms are logged and that has just presented c. If the
// peer policy does not cover the peer's own id, the mark stays until the operator allows that
// id.
//
// It takes the manifest from the handshake. Reading the peer's log again would not work, because
// a manifest of the old chain comes first there, and could take the freed id.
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
		// Any other refusal is left to the follower, which gets it too and records it.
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

// isOtherChain reports whether a manifest was refused because the registry has another chain of
// keys for its authority.
func isOtherChain(err error) bool {
	codes := []refusal.Code{refusal.RotationRequired, refusal.KeyRevoked, refusal.KeyReused, refusal.RecoveryKeyChanged, refusal.Suspended}
	return slices.Contains(codes, refusal.Of(err))
}

// retireOldChain retires the peer's id at this node, and reports whether the new manifest is
// worth offering again. It does not retire a chain that the new key has signed, since that key
// has then been replaced or revoked. Nor does it retire another authority that lists the id as
// an entity.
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

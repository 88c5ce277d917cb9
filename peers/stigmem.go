package peers

import (
	"cmp"
	"context"
	"crypto/sha256"
	"net/http"
	"net/url"
	"slices"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/peers/internal/handshake"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// Register puts a Stigmem node on the waiting list, given its signed declaration.
func (f *Federation) Register(ctx context.Context, declaration []byte) (client.Peer, error) {
	if f.relayer != nil {
		return relay[client.Peer](ctx, f, call{Op: opRegister, Body: declaration})
	}
	d, err := handshake.OpenDeclaration(declaration)
	if err != nil {
		return client.Peer{}, err
	}
	if d.NodeID == f.self.ID {
		return client.Peer{}, refusal.InvalidRequest.Errorf("node_id: is this node's own")
	}
	if len(d.Scopes) == 0 {
		return client.Peer{}, refusal.InvalidRequest.Errorf("allowed_scopes: is empty, as in the declaration that a fednode shows to any caller")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	// A waiting caller is a duplicate only if its key matches too. Otherwise anyone could block
	// a node by registering its id first.
	if p := cmp.Or(f.approved(d.NodeID), f.find(func(p *peer) bool { return p.is(d.NodeID, d.Key) })); p != nil {
		return client.Peer{}, refusal.AlreadyRegistered.Errorf("peer already registered (status=%s)", p.Status)
	}
	p, err := f.addToWaitingList(ctx, d, func(r *storage.Peer) { r.Unlogged = true })
	if err != nil {
		return client.Peer{}, err
	}
	if p == nil {
		return client.Peer{}, refusal.WaitingListFull.Errorf("%d nodes are waiting already; ask this node's operator to add yours", maxWaiting)
	}
	return f.describe(p), nil
}

// register sends this node's declaration to a Stigmem node, and returns the status that the
// Stigmem node gives it. A node that registered itself here counts as having approved already.
func (w *worker) register(ctx context.Context, record storage.Peer) (handshake.Status, error) {
	if !record.Typed || record.Status == client.PeerActive {
		return handshake.Approved, nil
	}
	self, err := w.presentation(ctx)
	if err != nil {
		return "", err
	}
	declaration, err := handshake.Declare(w.self.ID, w.self.URL, self.Key, w.now(), "public")
	if err != nil {
		return "", err
	}
	reply, err := ask[wire.Registration](ctx, w.remote, fetch.Request{
		Method: http.MethodPost, Path: wire.PathPeers, Body: declaration, Token: w.token,
	})
	if _, known := denial(err, http.StatusConflict); known {
		reply.Status, err = w.registeredStatus(ctx)
	}
	switch reply.Status {
	case "active":
		return handshake.Approved, err
	case "rejected", "revoked":
		return handshake.Refused, err
	}
	return handshake.Pending, err
}

func (w *worker) registeredStatus(ctx context.Context) (string, error) {
	type listed struct {
		NodeID string `json:"node_id"`
		Status string `json:"status"`
	}
	list, err := ask[wire.Peers[listed]](ctx, w.remote, fetch.Request{Path: wire.PathPeers, Token: w.token})
	for _, p := range list.Peers {
		if p.NodeID == w.self.ID {
			return p.Status, err
		}
	}
	return "", err
}

// Pull fetches the manifest for entity from an active peer that has no log, and applies the same
// rules and allow list as to a replicated manifest. token is the API key for that peer.
func (f *Federation) Pull(ctx context.Context, id, entity, token string) error {
	if f.relayer != nil {
		_, err := relay[bool](ctx, f, call{Op: opPull, ID: id, Entity: entity, Terms: client.PeerRequest{Token: token}})
		return err
	}
	if _, err := syntax.URI(entity); err != nil {
		return refusal.InvalidRequest.Errorf("entity: %w", err)
	}
	record, err := f.pullable(id)
	if err != nil {
		return err
	}
	remote := f.cfg.dial(record)
	defer remote.close()
	document, err := remote.do(ctx, fetch.Request{Path: wire.PathManifest + url.PathEscape(entity), Token: token})
	if err != nil {
		return err
	}
	m, err := manifest.Parse(document)
	if err != nil {
		return refusal.BadReply.Errorf("the peer's manifest: %w", err)
	}
	if !m.Covers(entity) {
		return refusal.BadReply.Errorf("the peer's manifest of %.200q does not name %.200q", m.EntityURI(), entity)
	}
	f.logging.Lock()
	defer f.logging.Unlock()
	// The operator may have changed the terms while the peer was answering.
	if record, err = f.pullable(id); err != nil {
		return err
	}
	// An auditor checks the entry against the last terms logged before it, and the worker may
	// not have logged new terms yet.
	if err := f.announce(ctx, admission(record)); err != nil {
		return err
	}
	offer := unloggedOffer(m.EntityURI(), m.Bytes())
	refusals, err := f.replicate(ctx, record, []registry.Offer{offer})
	if err != nil {
		return err
	}
	_, err = f.recordOutcomes(ctx, record, []registry.Offer{offer}, refusals, func(int) string { return "" })
	if err = cmp.Or(err, refusals[0]); err != nil {
		return err
	}
	w, err := f.registry.Withholding(ctx, m.EntityURI())
	if err = cmp.Or(err, f.registry.Settle(ctx)); err != nil || !slices.Contains(w.Entities, entity) {
		return err
	}
	if !f.policyOf(record).Covers(entity) {
		return refusal.NotAllowed.Errorf("entity: the manifest is logged, but %.200q is withheld, as it is outside the peer's allow list", entity)
	}
	return refusal.EntityConflict.Errorf("entity: the manifest is logged, but %.200q is withheld, as another authority holds it", entity)
}

// unloggedOffer returns the offer for a manifest that comes with no log entry. It has no time of
// acceptance, so the manifest must be valid now.
func unloggedOffer(subject string, document []byte) registry.Offer {
	return registry.Offer{Entry: entry.Entry{Subject: subject, SHA256: sha256.Sum256(document)}, Document: document}
}

func (f *Federation) pullable(id string) (storage.Peer, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	p, err := f.byID(id)
	switch {
	case err != nil:
		return storage.Peer{}, err
	case !p.Unlogged:
		return storage.Peer{}, refusal.InvalidRequest.Errorf("peer_id: this peer has a log, so its manifests are replicated without a pull")
	case p.Status != client.PeerActive:
		return storage.Peer{}, refusal.InvalidRequest.Errorf("peer_id: this peer is %s, not active", p.Status)
	}
	return p.Peer, nil
}

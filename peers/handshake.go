package peers

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/peers/internal/handshake"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

const rejectedByPeer = "the peer has removed this node, or has marked this node's log as forked"

// runHandshake asks the peer whether it approves this node, and updates the peer's status. It
// returns nil if the peer is now active.
func (w *worker) runHandshake(ctx context.Context) error {
	verdict, err := w.askVerdict(ctx)
	if err == nil && verdict.Status == handshake.Approved {
		if err = w.admit(ctx, verdict.Sender); err == nil {
			return nil
		}
	}
	if isMisconduct(err) && !isOutage(err) {
		return cmp.Or(w.setStatus(ctx, client.PeerRejected, "the handshake failed: "+clip(err.Error())), err)
	}
	if err != nil {
		return err
	}
	w.recordSuccess(ctx)
	if verdict.Status == handshake.Refused {
		return cmp.Or(w.setStatus(ctx, client.PeerRejected, rejectedByPeer), errIdle)
	}
	return cmp.Or(w.setStatus(ctx, client.PeerPendingRemote, "its operator has not approved this node"), errAgain)
}

// askVerdict returns the peer's verdict on this node. The verdict's Sender is zero for a peer
// that has no log.
func (w *worker) askVerdict(ctx context.Context) (handshake.Message, error) {
	if w.record().Key == nil {
		if err := w.identify(ctx); err != nil {
			return handshake.Message{}, err
		}
	}
	record := w.record()
	if record.Unlogged {
		status, err := w.register(ctx, record)
		return handshake.Message{Status: status}, err
	}
	return w.shakeHands(ctx, record.NodeID)
}

// identify learns the node id of a peer that did not answer when it was added.
func (w *worker) identify(ctx context.Context) error {
	about, err := w.remote.describe(ctx)
	if err != nil {
		return err
	}
	return w.locked(ctx, func(p *peer) error {
		if err := about.check(p.Fingerprint); err != nil {
			return err
		}
		if err := w.claim(ctx, p, about.nodeID); err != nil {
			return err
		}
		return w.save(ctx, p, func(r *storage.Peer) { r.NodeID, r.Key, r.Unlogged = about.nodeID, about.key, about.unlogged })
	})
}

// shakeHands exchanges the four handshake messages, and returns the peer's verdict. Its Sender
// is set to the credentials that the peer proved.
func (w *worker) shakeHands(ctx context.Context, nodeID string) (handshake.Message, error) {
	challenge, err := w.sayHello(ctx, w.remote, nodeID)
	if err != nil {
		return handshake.Message{}, err
	}
	if err := w.locked(ctx, func(p *peer) error { return w.pin(ctx, p, challenge.Sender) }); err != nil {
		return handshake.Message{}, err
	}
	answer := handshake.Message{Purpose: handshake.Answer, Transcript: challenge.Transcript, Recipient: challenge.Sender.Key}
	verdict, err := w.send(ctx, w.remote, wire.PathAnswer, answer, handshake.Verdict)
	verdict.Sender = challenge.Sender
	return verdict, err
}

// sayHello sends the hello and returns the challenge, in which the other node proves its
// credentials.
func (f *Federation) sayHello(ctx context.Context, r remote, nodeID string) (handshake.Message, error) {
	hello := handshake.Transcript{Initiator: f.self.ID, Responder: nodeID, InitiatorNonce: handshake.NewNonce()}
	return f.send(ctx, r, wire.PathHello, handshake.Message{Purpose: handshake.Hello, Transcript: hello}, handshake.Challenge)
}

// send posts a handshake message, and verifies that the reply is the next message of the same
// handshake. It loads the node's key for each message, because the key may have been rotated
// while a peer was slow to answer.
func (f *Federation) send(
	ctx context.Context, r remote, path string, m handshake.Message, next handshake.Purpose,
) (handshake.Message, error) {
	self, err := f.presentation(ctx)
	if err != nil {
		return handshake.Message{}, err
	}
	body, err := m.Seal(self)
	if err == nil {
		body, err = r.do(ctx, fetch.Request{Method: http.MethodPost, Path: path, Body: body})
	}
	if err != nil {
		return handshake.Message{}, err
	}
	return handshake.Open(body, handshake.Expectation{
		Purpose: next, Transcript: m.Transcript, Own: self.Manifest.Key().Public, Sender: m.Recipient, Now: f.now(),
	})
}

// pin checks credentials against the keys that are pinned for p, and then pins the keys in them.
// f.mu must be held.
func (f *Federation) pin(ctx context.Context, p *peer, c handshake.Credentials) error {
	if err := c.Continues(p.KeyID, p.Key); err != nil {
		return refusal.RotationRequired.Errorf("the node's key does not chain from the pinned one "+
			"(a key that was reset must be approved with fednode peer add): %w", err)
	}
	if p.VKey != "" && (p.VKey != c.VKey || p.WitnessVKey != c.WitnessVKey) {
		return refusal.LogKeyChanged.Errorf("the node's log key or witness key is not the pinned one")
	}
	return f.save(ctx, p, func(r *storage.Peer) {
		if r.Unlogged && !r.Typed {
			r.URL = c.URL
		}
		// The peer turns out to have a log, so it needs a full handshake. This happens when a
		// Stigmem node has used a fednode's declaration to register that fednode here as
		// unlogged.
		if r.Unlogged && r.Status == client.PeerActive {
			r.Status, r.Reason = client.PeerPendingRemote, noHandshakeYet
		}
		setCredentials(r, c)
	})
}

// checkOrigin refuses a peer whose log has the origin of another log, so that it cannot be
// followed or cosigned under that log's name. The peer that was admitted first keeps the origin.
// f.mu must be held.
func (f *Federation) checkOrigin(p *peer) error {
	if p.origin() == f.self.Origin {
		return refusal.HandshakeInvalid.Errorf("vkey: has the origin of this node's own log")
	}
	if other := f.find(func(o *peer) bool { return o != p && o.isApproved() && o.Origin == p.origin() }); other != nil && !p.Unlogged {
		return refusal.HandshakeInvalid.Errorf("vkey: has the origin of the log of peer %s", other.ID)
	}
	return nil
}

func setCredentials(r *storage.Peer, c handshake.Credentials) {
	r.NodeID, r.Key, r.KeyID, r.Scopes = c.NodeID, c.Key, c.Current().ID, c.Scopes
	r.VKey, r.WitnessVKey, r.Unlogged = c.VKey, c.WitnessVKey, false
}

// admit logs the peer's terms and then makes it active, so that nothing is replicated under
// terms that are not in the log. Each step is idempotent, and a crash between two steps leaves
// the peer inactive.
func (w *worker) admit(ctx context.Context, c handshake.Credentials) error {
	err := w.locked(ctx, func(p *peer) error {
		if err := w.checkOrigin(p); err != nil {
			return err
		}
		if !p.Unlogged {
			followed, err := w.followedSize(ctx, p.Peer)
			if err != nil {
				return err
			}
			p.growth.restore(followed)
		}
		return w.save(ctx, p, func(r *storage.Peer) { r.Established, r.Origin = cmp.Or(r.Established, w.now()), p.origin() })
	})
	if err != nil {
		return err
	}
	r := w.record()
	if err := w.logTerms(ctx, admission(r)); err != nil {
		return err
	}
	if err := w.finishReset(ctx, r, c); err != nil {
		return err
	}
	if r.Unlogged {
		w.recordSuccess(ctx)
	}
	return w.setStatus(ctx, client.PeerActive, "")
}

// admission returns the document that records a peer's current terms in the log.
func admission(r storage.Peer) wire.Terms {
	return wire.Terms{
		Type: entry.PeerAdmitted, PeerID: r.ID, Revision: r.Revision, NodeID: r.NodeID,
		URL: r.URL, Fingerprint: r.Fingerprint, VKey: r.VKey, Allow: append([]string{}, r.Allow...), FollowRetirements: r.FollowRetirements,
	}
}

func (w *worker) logTerms(ctx context.Context, terms wire.Terms) error {
	w.logging.RLock()
	defer w.logging.RUnlock()
	return w.announce(ctx, terms)
}

func (w *worker) logRemoval(ctx context.Context, r storage.Peer) error {
	if r.Established.IsZero() {
		return nil
	}
	return w.logTerms(ctx, wire.Terms{Type: entry.PeerRemoved, PeerID: r.ID, Revision: r.Revision, NodeID: r.NodeID})
}

func (f *Federation) announce(ctx context.Context, s wire.Terms) error {
	document, err := ijson.MarshalCanonical(s)
	if err != nil {
		return errors.New("cannot encode the peer's terms: " + err.Error())
	}
	return f.registry.Announce(ctx, s.Type, s.NodeID, document)
}

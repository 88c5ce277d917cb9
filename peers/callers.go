package peers

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/peers/internal/handshake"
	"github.com/fednode/fednode/storage"
)

const (
	// maxWaiting limits the waiting list, and so what unknown callers can make the node store. A
	// full list keeps no fednode out, because [Federation.Add] does not use it.
	maxWaiting = 100

	// waitingLife is how long a caller is guaranteed its place on a full waiting list.
	waitingLife = 7 * 24 * time.Hour
)

// Hello answers the first message of a handshake with a challenge. It keeps no state for the
// handshake.
func (f *Federation) Hello(ctx context.Context, body []byte) (challenge []byte, err error) {
	if f.relayer != nil {
		return relay[[]byte](ctx, f, call{Op: opHello, Body: body})
	}
	hello, err := handshake.Open(body, handshake.Expectation{Purpose: handshake.Hello, Transcript: handshake.Transcript{Responder: f.self.ID}})
	if err != nil {
		return nil, f.recordBadCall(ctx, hello.Transcript, err)
	}
	self, err := f.presentation(ctx)
	if err != nil {
		return nil, err
	}
	hello.ResponderNonce = f.nonces.Issue(hello.Transcript)
	return handshake.Message{Purpose: handshake.Challenge, Transcript: hello.Transcript}.Seal(self)
}

// Answer verifies the third message of a handshake, and returns the fourth, the verdict.
func (f *Federation) Answer(ctx context.Context, body []byte) (verdict []byte, err error) {
	if f.relayer != nil {
		return relay[[]byte](ctx, f, call{Op: opAnswer, Body: body})
	}
	self, err := f.presentation(ctx)
	if err != nil {
		return nil, err
	}
	answer, err := handshake.Open(body, handshake.Expectation{
		Purpose:    handshake.Answer,
		Transcript: handshake.Transcript{Responder: f.self.ID},
		Issued:     f.nonces.Issued,
		Own:        self.Manifest.Key().Public,
		Now:        f.now(),
	})
	var status handshake.Status
	if err == nil {
		status, err = f.receive(ctx, answer)
	}
	if err != nil {
		return nil, f.recordBadCall(ctx, answer.Transcript, err)
	}
	m := handshake.Message{Purpose: handshake.Verdict, Transcript: answer.Transcript, Recipient: answer.Sender.Key, Status: status}
	return m.Seal(self)
}

// receive decides the verdict for a caller that has proved possession of its key.
func (f *Federation) receive(ctx context.Context, answer handshake.Message) (handshake.Status, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	c := answer.Sender
	p := f.approved(c.NodeID)
	if p == nil {
		p = f.find(func(p *peer) bool { return p.NodeID == c.NodeID && c.Continues(p.KeyID, p.Key) == nil })
	}
	if p == nil {
		// A peer that was down when it was added is known by its fingerprint alone.
		if added := f.find(func(p *peer) bool { return p.Key == nil && p.Fingerprint == edkey.Fingerprint(c.Key) }); added != nil {
			added.wake()
		}
		p, err := f.addToWaitingList(ctx, c.Declaration, func(r *storage.Peer) { setCredentials(r, c) })
		if p != nil {
			p.lastSerial = handshake.Serial(answer.Transcript)
		}
		return handshake.Pending, err
	}

	serial := handshake.Serial(answer.Transcript)
	if serial <= p.lastSerial {
		return "", refusal.HandshakeReplayed.Errorf("responder_nonce: has been used")
	}
	// A waiting caller is pinned only if it was registered as unlogged, so that it can cause at
	// most one more write to the store.
	if p.isApproved() || p.isWaiting() && p.Unlogged {
		if err := f.pin(ctx, p, c); err != nil {
			return "", err
		}
	}
	p.lastSerial = serial
	switch {
	case p.isWaiting():
		return handshake.Pending, nil
	case p.isRemoved() || p.Status == client.PeerForked:
		return handshake.Refused, nil
	}
	p.wake()
	return handshake.Approved, nil
}

// addToWaitingList puts a caller on the waiting list. It returns nil if the list is full. f.mu
// must be held.
func (f *Federation) addToWaitingList(ctx context.Context, d handshake.Declaration, complete func(*storage.Peer)) (*peer, error) {
	var waiting []*peer
	for _, p := range f.peers {
		if p.isWaiting() {
			waiting = append(waiting, p)
		}
	}
	if len(waiting) >= maxWaiting {
		// A date far in the future came from a wrong clock, and guarantees no place.
		if f.now().Sub(waiting[0].Created).Abs() < waitingLife {
			return nil, nil
		}
		if err := f.forget(ctx, func(p *peer) bool { return p == waiting[0] }); err != nil {
			return nil, err
		}
	}
	p := f.newPeer()
	return p, f.save(ctx, p, func(r *storage.Peer) {
		r.Status, r.Reason = client.PeerPendingApproval, "this node's operator has not approved it"
		r.NodeID, r.URL, r.Key, r.Scopes = d.NodeID, d.URL, d.Key, d.Scopes
		complete(r)
	})
}

// recordBadCall records a refused handshake message against the approved peer that it names,
// once for each error code, and returns cause. Anyone can send such a message, so the peer's
// status does not change and none of the message's text is stored.
func (f *Federation) recordBadCall(ctx context.Context, claimed handshake.Transcript, cause error) error {
	name, code := claimed.Initiator, refusal.Of(cause)
	if name == f.self.ID {
		name = claimed.Responder
	}
	f.mu.Lock()
	p := f.approved(name)
	if p == nil || p.faults[code] || !isMisconduct(cause) {
		f.mu.Unlock()
		return cause
	}
	if p.faults == nil {
		p.faults = map[refusal.Code]bool{}
	}
	fault, record := code.Errorf("a handshake message in the peer's name was refused; anyone could have sent it"), p.Peer
	p.faults[code] = true
	if p.lastError == nil || !p.lastError.Ongoing {
		p.lastError = f.failure(fault)
		p.lastError.Ongoing = false
	}
	f.mu.Unlock()
	// The distinct hash keeps this conflict from being taken for a duplicate of a real fault of
	// the peer.
	conflict := storage.Conflict{Kind: kindCall, Code: string(code), Hash: sha256.Sum256([]byte(kindCall)), Detail: fault.Error()}
	if err := f.recordConflicts(ctx, record, conflict); err != nil {
		f.logger.Error("cannot record a conflict", "cause", err)
	}
	return cause
}

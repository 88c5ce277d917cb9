package peers

import (
	"context"
	"slices"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/peers/internal/handshake"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
)

const noHandshakeYet = "no handshake has succeeded yet"

// Report is like [Federation.List], but adds each peer's [Tally]. In a cluster it also adds what
// only the leader knows, such as the last error.
func (f *Federation) Report(ctx context.Context) ([]client.Peer, error) {
	if f.relayer != nil {
		return relay[[]client.Peer](ctx, f, call{Op: opReport})
	}
	summary, err := f.Summary(ctx)
	list := f.List()
	for i := range list {
		if p := &list[i]; p.Status != client.PeerPendingApproval {
			p.Disputes, p.Withheld = summary.Peers[p.NodeID].Disputes, summary.Peers[p.NodeID].Withheld
		}
	}
	return list, err
}

// List returns every peer, oldest first.
func (f *Federation) List() []client.Peer {
	f.mu.Lock()
	defer f.mu.Unlock()
	list := make([]client.Peer, len(f.peers))
	for i, p := range f.peers {
		list[i] = f.describe(p)
	}
	return list
}

// Probe asks the node at a URL who it is, and stores nothing.
func (f *Federation) Probe(ctx context.Context, url string) (client.Peer, error) {
	url, err := syntax.NodeURL(url)
	if err != nil {
		return client.Peer{}, refusal.InvalidRequest.Errorf("url: %w", err)
	}
	about, err := f.probe(ctx, url)
	if err != nil {
		return client.Peer{}, err
	}
	return client.Peer{NodeID: about.nodeID, URL: url, Fingerprint: edkey.Fingerprint(about.key), Unlogged: about.unlogged}, nil
}

func (f *Federation) probe(ctx context.Context, url string) (description, error) {
	r := f.cfg.dial(storage.Peer{URL: url, Typed: true})
	defer r.close()
	return r.describe(ctx)
}

// terms is an operator's decision about a peer, and what was learned about the peer while making
// it.
type terms struct {
	fingerprint       string
	allow             []string // nil keeps the list
	followRetirements *bool    // nil keeps the setting
	// url is the URL that the operator entered, if any. about is zero if no node answered there.
	url   string
	about description
	token string
	// proved is set if the node at url is known under another key, and has proved possession of
	// the new one.
	proved *handshake.Credentials
}

func newTerms(member string, r client.PeerRequest) (t terms, err error) {
	if t.fingerprint, err = edkey.ParseFingerprint(r.Fingerprint); err != nil {
		return t, refusal.InvalidRequest.Errorf("%s: %w", member, err)
	}
	for i, prefix := range r.Allow {
		if err := rules.CheckPrefix(prefix); err != nil {
			return t, refusal.InvalidRequest.Errorf("allow[%d]: %w", i, err)
		}
	}
	t.allow, t.followRetirements = slices.Clone(r.Allow), r.FollowRetirements
	slices.Sort(t.allow)
	t.allow = slices.Compact(t.allow)
	return t, nil
}

// Add approves the node at a URL, or gives an existing peer new terms. It returns once the first
// handshake has ended. A node that does not answer is still approved, and is retried.
//
// Given the new fingerprint of a peer that has reset its identity, Add pins the new key and
// retires the old chain of keys at this node. For that, the peer must answer and must still have
// its pinned log key.
func (f *Federation) Add(ctx context.Context, r client.PeerRequest) (client.Peer, error) {
	if f.relayer != nil {
		return relay[client.Peer](ctx, f, call{Op: opAdd, Terms: r})
	}
	t, err := newTerms("fingerprint", r)
	if err != nil {
		return client.Peer{}, err
	}
	if t.url, err = syntax.NodeURL(r.URL); err != nil {
		return client.Peer{}, refusal.InvalidRequest.Errorf("url: %w", err)
	}
	t.token = r.Token
	if t.about, err = f.probe(ctx, t.url); err != nil && !isOutage(err) {
		return client.Peer{}, err
	}
	if t.proved, err = f.proveNewKey(ctx, t); err != nil {
		return client.Peer{}, err
	}
	return f.approve(ctx, t, func() (*peer, error) { return f.choose(t) })
}

// choose returns the peer that an operator's URL and fingerprint refer to, or a new record if
// there is none.
func (f *Federation) choose(t terms) (*peer, error) {
	if p := f.approved(t.about.nodeID); p != nil && p.hasFingerprint(t.fingerprint) {
		return p, nil
	}
	if t.about.key != nil {
		if err := t.about.check(t.fingerprint); err != nil {
			return nil, err
		}
	}
	if p := f.rekeyed(t); p != nil && p.isApproved() {
		return p, nil
	}
	for _, match := range []func(*peer) bool{
		func(p *peer) bool { return p.isApproved() && p.URL == t.url && p.Key == nil },
		func(p *peer) bool {
			return p.isApproved() && p.URL == t.url && p.hasFingerprint(t.fingerprint) && t.about.key == nil
		},
		func(p *peer) bool { return p.isWaiting() && p.is(t.about.nodeID, t.about.key) },
	} {
		if p := f.find(match); p != nil {
			return p, nil
		}
	}
	return f.newPeer(), nil
}

// Approve is like [Federation.Add] for a peer that is already listed, and uses its listed URL.
func (f *Federation) Approve(ctx context.Context, id, fingerprint string, allow []string) (client.Peer, error) {
	return f.ApproveWith(ctx, id, client.PeerRequest{Fingerprint: fingerprint, Allow: allow})
}

// ApproveWith is like [Federation.Approve], but takes all the terms from r. It ignores r.URL and
// r.Token.
func (f *Federation) ApproveWith(ctx context.Context, id string, r client.PeerRequest) (client.Peer, error) {
	if f.relayer != nil {
		return relay[client.Peer](ctx, f, call{Op: opApprove, ID: id, Terms: r})
	}
	t, err := newTerms("pubkey_fingerprint", r)
	if err != nil {
		return client.Peer{}, err
	}
	return f.approve(ctx, t, func() (*peer, error) {
		p, err := f.byID(id)
		if err == nil && !p.hasFingerprint(t.fingerprint) {
			return nil, refusal.FingerprintMismatch.Errorf("pubkey_fingerprint: does not match the peer's key")
		}
		return p, err
	})
}

func (f *Federation) approve(ctx context.Context, t terms, choose func() (*peer, error)) (client.Peer, error) {
	var p *peer
	var w *worker
	err := f.administer(func() (err error) {
		if p, err = choose(); err != nil {
			return err
		}
		if err := f.accept(ctx, p, t); err != nil {
			return err
		}
		w = f.startWorker(p, t.token)
		return nil
	})
	if err != nil {
		return client.Peer{}, err
	}
	select {
	case <-w.tried:
	case <-time.After(f.cfg.Timeout):
	case <-ctx.Done():
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.describe(p), nil
}

// accept stores an approval.
func (f *Federation) accept(ctx context.Context, p *peer, t terms) error {
	if p.Status == client.PeerForked {
		return refusal.PeerForked.Errorf("peer %s has signed two histories; to trust it again, remove it first", p.ID)
	}
	next := p.Peer
	if next.Key == nil {
		next.NodeID, next.Key = t.about.nodeID, t.about.key
	}
	if old := f.rekeyed(t); old != nil {
		repin(&next, old.Peer, *t.proved)
	}
	if t.about.key != nil {
		next.Unlogged = t.about.unlogged && next.VKey == ""
	}
	if next.Key != nil {
		if err := f.claim(ctx, p, next.NodeID); err != nil {
			return err
		}
	}
	if t.url != "" {
		next.URL, next.Typed = t.url, true
	}
	if t.allow != nil {
		next.Allow = t.allow
	}
	if t.followRetirements != nil {
		next.FollowRetirements = *t.followRetirements
	}
	next.Fingerprint, next.Reread = t.fingerprint, true
	if !p.isApproved() || !haveSameTerms(next, p.Peer) {
		next.Revision++
	}
	if !p.isApproved() {
		next.Established, next.Origin = time.Time{}, ""
	}
	if p.Status != client.PeerActive || next.URL != p.URL || next.Typed != p.Typed {
		next.Status, next.Reason = client.PeerPendingRemote, noHandshakeYet
	}
	return f.save(ctx, p, func(r *storage.Peer) { *r = next })
}

func haveSameTerms(a, b storage.Peer) bool {
	return a.URL == b.URL && a.Fingerprint == b.Fingerprint && slices.Equal(a.Allow, b.Allow) && a.FollowRetirements == b.FollowRetirements
}

// Remove stops all traffic to a peer, and logs the removal if the peer had been admitted. What
// was replicated from the peer stays in the registry.
func (f *Federation) Remove(ctx context.Context, id string) (client.Peer, error) {
	if f.relayer != nil {
		return relay[client.Peer](ctx, f, call{Op: opRemove, ID: id})
	}
	var removed client.Peer
	var w *worker
	err := f.administer(func() error {
		p, err := f.byID(id)
		if err != nil {
			return err
		}
		err = f.save(ctx, p, func(r *storage.Peer) { r.Status, r.Reason = client.PeerRemoved, "this node's operator removed it" })
		if err != nil {
			return err
		}
		w = f.startWorker(p, "")
		f.cosignatures.keep(f.isWitness)
		removed = f.describe(p)
		return nil
	})
	if err != nil {
		return client.Peer{}, err
	}
	select {
	case <-w.tried:
		err = w.firstErr
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err != nil {
		return client.Peer{}, refusal.Unavailable.Errorf("the peer is removed, but that is not logged yet: %w", err)
	}
	return removed, nil
}

func (f *Federation) administer(change func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.running.Err() != nil {
		return refusal.Unavailable.Errorf("the node is shutting down")
	}
	return change()
}

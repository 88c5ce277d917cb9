package peers

import (
	"context"
	"net/http"
	"net/url"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// recheck asks the peer for its manifest of each authority that has started a new chain here.
// A manifest of the peer's that was in order when the follower read it may contradict that
// chain, and no further entry of the peer's would bring that to light.
func (w *worker) recheck(ctx context.Context, terms storage.Peer) error {
	w.recording.Lock()
	hasRead := w.recorded > 0
	w.recording.Unlock()
	if !hasRead {
		return nil
	}
	view := w.registry.View()
	authorities, err := view.Restarted(ctx, w.record().Rechecked)
	for i := 0; err == nil && i < len(authorities); i++ {
		err = w.recheckAuthority(ctx, terms, authorities[i])
	}
	if err != nil || authorities == nil {
		return err
	}
	return w.update(ctx, func(r *storage.Peer) { r.Rechecked = view.Size() })
}

func (w *worker) recheckAuthority(ctx context.Context, terms storage.Peer, uri string) error {
	// The follower must not record a later manifest between the request and its outcome.
	w.recording.Lock()
	defer w.recording.Unlock()
	reply, err := ask[wire.Proven](ctx, w.remote, fetch.Request{Path: wire.PathProof + url.PathEscape(uri)})
	if _, servesNone := denial(err, http.StatusNotFound); servesNone {
		return nil
	} else if err != nil {
		return err
	}
	m, in, err := verifyProven(terms.VKey, reply)
	if err != nil {
		return refusal.BadReply.Errorf("the peer's manifest of %.200q: %w", uri, err)
	}
	if m.EntityURI() != uri || in.Index >= w.recorded {
		return nil // it is another authority's, or the follower has yet to read it
	}
	offer := registry.Offer{Entry: in.Entry, Document: m.Bytes()}
	cause, err := w.checkStillServed(ctx, terms, offer)
	if cause == nil {
		return err
	}
	_, err = w.recordOutcomes(ctx, terms, []registry.Offer{offer}, []error{cause}, func(int) string { return reply.Proof })
	w.reopened.Store(true)
	return err
}

func verifyProven(vkey string, reply wire.Proven) (*manifest.Manifest, proof.Inclusion, error) {
	verifier, err := proof.NewVerifier(vkey)
	if err != nil {
		return nil, proof.Inclusion{}, err
	}
	m, err := manifest.Parse(reply.Manifest)
	if err != nil {
		return nil, proof.Inclusion{}, err
	}
	in, err := verifier.Manifest([]byte(reply.Proof), m)
	return m, in, err
}

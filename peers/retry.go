package peers

import (
	"context"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/peers/evidence"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// The retrier rests for retryPause, or retryRest times as long as it has
// worked, so refusals that never end take a twentieth of a core at most.
const (
	retryPause = time.Second
	retryRest  = 20
)

// mayPass reports a refusal that can end with no change of terms: the clock
// may catch up, and another peer may bring a release, a missing link, or the
// key that a revocation names or is signed by.
func mayPass(code refusal.Code, entryType string) bool {
	if entryType == entry.KeyRevoked || entryType == entry.PassportRevoked {
		return code == refusal.NotFound || code == refusal.SignatureInvalid
	}
	return code == refusal.NotYetValid || code == refusal.EntityConflict || code == refusal.RotationRequired || code == refusal.RecoveryKeyChanged
}

// A retrier offers a peer's refused events to the rules again, so that the
// order in which peers were heard does not decide for good. It takes them from
// the evidence of their conflicts, and makes no request.
type retrier struct {
	// next is the id of the first conflict not yet looked at, and ids those to retry.
	next uint64
	ids  []uint64
	// size is that of the log at the last try. timed means that a refusal then
	// depended on the clock, or is new since.
	size  uint64
	timed bool
}

// retry runs until ctx is done.
func (w *worker) retry(ctx context.Context, terms storage.Peer) {
	for rest := retryPause; clock.Sleep(ctx, rest); {
		start := time.Now()
		if err := w.retryOnce(ctx, terms); err != nil && ctx.Err() == nil {
			w.logger.Warn("cannot retry a peer's refused manifests", "peer", terms.ID, "cause", err)
		}
		rest = max(retryPause, retryRest*time.Since(start))
	}
}

func (w *worker) retryOnce(ctx context.Context, terms storage.Peer) error {
	r, size := &w.retrier, w.registry.View().Size()
	if err := r.collect(ctx, w.store, terms.ID); err != nil || size == r.size && !r.timed {
		return err
	}
	var left []uint64
	timed := false
	for ids := r.ids; len(ids) > 0; {
		offers, err := w.loadOffers(ctx, ids)
		if err != nil {
			return err
		}
		refusals, err := w.replicate(ctx, terms, offers)
		if err != nil {
			return err
		}
		for i, cause := range refusals {
			if mayPass(refusal.Of(cause), offers[i].Entry.Type) {
				left, timed = append(left, ids[i]), timed || errors.Is(cause, refusal.NotYetValid)
			}
		}
		ids = ids[len(offers):]
	}
	r.ids, r.size, r.timed = left, size, timed
	return nil
}

// collect takes in the peer's new conflicts.
func (r *retrier) collect(ctx context.Context, store storage.Store, peerID string) error {
	for {
		page, _, err := store.Conflicts(ctx, r.next, wire.MaxPage)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, c := range page {
			code := refusal.Code(c.Code)
			if r.next = c.ID + 1; c.PeerID == peerID && c.Kind == evidence.Refusal && (mayPass(code, entry.ManifestPublished) || mayPass(code, entry.KeyRevoked)) {
				r.ids, r.timed = append(r.ids, c.ID), true
			}
		}
	}
}

// loadOffers returns the offers of the first conflicts in ids, at least one.
func (w *worker) loadOffers(ctx context.Context, ids []uint64) (offers []registry.Offer, err error) {
	for size := 0; len(offers) < len(ids) && size < maxHeld; {
		page, _, err := w.store.Conflicts(ctx, ids[len(offers)], 1)
		if err != nil {
			return nil, err
		}
		offer, err := offerIn(page[0])
		if err != nil {
			return nil, err
		}
		offers, size = append(offers, offer), size+len(offer.Document)
	}
	return offers, nil
}

func offerIn(c storage.Conflict) (registry.Offer, error) {
	e, err := evidence.Parse([]byte(c.Evidence))
	if err != nil || e.Proof == "" {
		return unloggedOffer(c.Subject, []byte(e.Document)), err
	}
	verifier, err := proof.NewVerifier(e.VKey)
	if err != nil {
		return registry.Offer{}, err
	}
	in, err := verifier.Entry([]byte(e.Proof))
	return registry.Offer{Entry: in.Entry, Document: []byte(e.Document)}, err
}

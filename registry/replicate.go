package registry

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"math"
	"runtime"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// An Offer is a manifest, a revocation or a notice that another node has accepted, and
// its entry there. An entry with no type is a manifest's.
type Offer struct {
	Entry    entry.Entry
	Document []byte
}

// Replicate publishes, in order, those offers of the node via that the rules
// and its mandate accept. It passes over any that the log holds already.
// refusals has the outcome of each offer.
//
// It returns once they are journalled, so that the next offers can be checked
// while the log catches up; [Registry.Settle] waits for that. After an error,
// any of the offers may be logged, but none out of order, and it is safe to
// make them again.
func (r *Registry) Replicate(ctx context.Context, via string, mandate rules.Mandate, offers []Offer) (refusals []error, err error) {
	steps, w := make([]step, len(offers)), new(write)
	inParallel(len(offers), func(i int) { steps[i].decide, steps[i].err = r.prepareOffer(ctx, via, mandate, offers[i]) })
	for i := range steps {
		if s := &steps[i]; s.failed() {
			return nil, s.err
		} else if s.decide != nil {
			w.steps, w.size = append(w.steps, s), w.size+len(offers[i].Document)
		}
	}
	if err := r.journalAll(ctx, w); err != nil {
		return nil, err
	}
	refusals = make([]error, len(steps))
	for i, s := range steps {
		// Peers hear a holder's statements in any order, and that is no conflict.
		if !errors.Is(s.err, refusal.StaleStatus) && !errors.Is(s.err, refusal.StatusFinal) {
			refusals[i] = s.err
		}
	}
	return refusals, nil
}

// prepareOffer makes the checks that need no lock. It returns no decider for
// an offer that is known or refused.
func (r *Registry) prepareOffer(ctx context.Context, via string, mandate rules.Mandate, o Offer) (decider, error) {
	if _, err := r.store.Document(ctx, math.MaxUint64, o.Entry.SHA256); !errors.Is(err, storage.ErrNotFound) {
		return nil, err
	}
	if err := mandate.CheckAuthority(o.Entry.Subject); err != nil && o.Entry.Type != entry.StatusChanged {
		return nil, err
	}
	accepted, now := o.Entry.Accepted(), r.now()
	if accepted.IsZero() || accepted.After(now.Add(rules.MaxPeerSkew)) {
		accepted = now.Truncate(time.Millisecond)
	}
	leaf := entry.Entry{Type: cmp.Or(o.Entry.Type, entry.ManifestPublished), Subject: o.Entry.Subject, SHA256: o.Entry.SHA256, Via: via, AcceptedAt: accepted}
	event, err := rules.Read(leaf, o.Document, manifest.Policy{At: accepted, MaxValidity: r.maxValidity})
	if err != nil {
		return nil, err
	}
	p := proposal{event: event, leaf: leaf, mandate: &mandate}
	switch event := event.(type) {
	case *rules.Publication:
		p.document, err = event.Manifest().Bytes(), r.prepare(ctx, event)
	case *rules.Revocation:
		p.document = event.Bytes()
	case rules.Notice:
		p.document = event.Bytes()
	default:
		err = refusal.NotAllowed.Errorf("type: entries of type %.80q are not replicated", leaf.Type)
	}
	if err != nil {
		return nil, err
	}
	return unlessKnown(leaf.SHA256, p.decide), nil
}

// Announce logs a statement of the node's own about subject, which changes no
// authority. A document that the log holds already is not logged again.
func (r *Registry) Announce(ctx context.Context, entryType, subject string, document []byte) error {
	hash := sha256.Sum256(document)
	s := &step{decide: unlessKnown(hash, func(_ storage.Tx, at time.Time) (decision, error) {
		leaf := entry.Entry{Type: entryType, Time: at, Subject: subject, SHA256: hash}
		return decision{storage.Event{Leaf: leaf.Marshal(), Hash: hash, Document: document}, new(storage.Effect)}, nil
	})}
	_, err := r.submit(ctx, &write{size: len(document), steps: []*step{s}})
	return err
}

// unlessKnown decides nothing for a document that the journal holds.
func unlessKnown(hash [sha256.Size]byte, decide decider) decider {
	return func(tx storage.Tx, at time.Time) (decision, error) {
		if known, err := tx.HasDocument(hash); known || err != nil {
			return decision{}, err
		}
		return decide(tx, at)
	}
}

// inParallel calls fn for each index below n, on every core.
func inParallel(n int, fn func(i int)) {
	var workers sync.WaitGroup
	cores := runtime.GOMAXPROCS(0)
	for first := range min(n, cores) {
		workers.Go(func() {
			for i := first; i < n; i += cores {
				fn(i)
			}
		})
	}
	workers.Wait()
}

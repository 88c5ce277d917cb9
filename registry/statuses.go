package registry

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal/status"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// SetStatus logs a holder's statement about a Universal Manifest, if the rules accept it. If the
// same status is already in force, it returns the existing record and logs nothing.
func (r *Registry) SetStatus(ctx context.Context, s *status.Statement) (Record, error) {
	return r.setStatus(ctx, s, func(rules.NoticeState, *rules.Status) error { return nil })
}

// Restrict is like [Registry.SetStatus], for a holder with no token. Such a holder may only suspend
// or revoke a manifest that is already registered. Each of those can happen once, so anonymous
// callers cannot fill the log.
func (r *Registry) Restrict(ctx context.Context, s *status.Statement) (Record, error) {
	return r.setStatus(ctx, s, func(state rules.NoticeState, s *rules.Status) error {
		if ok, err := s.Restricts(state); ok || err != nil {
			return err
		}
		return refusal.Unauthenticated.Errorf("Authorization: without a token, you can only suspend or revoke a manifest that is registered")
	})
}

func (r *Registry) setStatus(ctx context.Context, s *status.Statement, admit func(rules.NoticeState, *rules.Status) error) (Record, error) {
	event, err := rules.VerifyStatus(s)
	if err == nil {
		err = admit(journalState{ctx, r.store}, event) // checking early keeps most refused writes out of the queue
	}
	if err != nil {
		return Record{}, err
	}
	p := newProposal(event, entry.StatusChanged, s.Subject(), s.Bytes())
	return r.record(ctx, len(p.document), func(tx storage.Tx, at time.Time) (decision, error) {
		if err := admit(&txState{tx: tx}, event); err != nil {
			return decision{}, err
		}
		return p.decide(tx, at)
	})
}

// Statement returns the statement in force about the Universal Manifest whose id has this hash. key
// is the signer, as [status.KeyFor] returns it. A nil key selects the key that made the first
// statement.
func (v View) Statement(ctx context.Context, id [sha256.Size]byte, key ed25519.PublicKey) (*status.Statement, storage.Event, error) {
	e, err := v.registry.store.Latest(ctx, v.Size(), rules.StatusTopic(id, key))
	if err != nil {
		return nil, e, notFound(err, "no status is registered for this manifest")
	}
	s, err := status.Parse(e.Document)
	if err != nil {
		return nil, e, fmt.Errorf("the statement of event %d: %s", e.Index, err.Error())
	}
	return s, e, nil
}

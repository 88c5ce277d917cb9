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

// SetStatus logs a holder's statement, if the rules accept it. If it says what is
// in force already, it returns the record of that and logs nothing.
func (r *Registry) SetStatus(ctx context.Context, s *status.Statement) (Record, error) {
	return r.setStatus(ctx, s, func(rules.NoticeState, *rules.Status) error { return nil })
}

// Restrict is [Registry.SetStatus] for a holder with no token, who may suspend or
// revoke what is registered. Each can happen once, so strangers cannot fill the log.
func (r *Registry) Restrict(ctx context.Context, s *status.Statement) (Record, error) {
	return r.setStatus(ctx, s, func(state rules.NoticeState, s *rules.Status) error {
		if ok, err := s.Restricts(state); ok || err != nil {
			return err
		}
		return refusal.Unauthenticated.Errorf("Authorization: without a token, a manifest that is registered can be suspended or revoked, and no more")
	})
}

func (r *Registry) setStatus(ctx context.Context, s *status.Statement, admit func(rules.NoticeState, *rules.Status) error) (Record, error) {
	event, err := rules.VerifyStatus(s)
	if err == nil {
		err = admit(journalState{ctx, r.store}, event) // which keeps most strangers out of the queue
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

// Statement returns the statement in force about the manifest whose id has this
// hash, by a [status.KeyFor] it. With a nil key, that is by whoever spoke first.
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

package registry

import (
	"context"
	"crypto/sha256"
	"math"

	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// RevokePassport logs an issuer's revocation of a passport, if the rules accept it. If an earlier
// revocation already covers it, RevokePassport returns that one's record and logs nothing.
func (r *Registry) RevokePassport(ctx context.Context, p *rules.PassportRevocation) (Record, error) {
	// Decide once here, so that the signature is verified outside the lock.
	if _, err := p.Decide(journalState{ctx, r.store}, r.now()); err != nil {
		return Record{}, err
	}
	return r.propose(ctx, newProposal(p, entry.PassportRevoked, p.Terms().Issuer, p.Bytes()))
}

// PassportRevocations returns the events that revoke all or part of a passport, oldest first.
func (v View) PassportRevocations(ctx context.Context, issuer, passportID string) (events []storage.Event, err error) {
	for n := range math.MaxUint8 {
		e, err := v.registry.store.Latest(ctx, v.Size(), rules.PassportTopic(issuer, passportID, n))
		if err != nil {
			return events, unlessNotFound(err)
		}
		events = append(events, e)
	}
	return events, nil
}

// A Holder is the authority that holds an entity, whether or not its manifest is served.
type Holder struct {
	URI string
	storage.Holding
	// Keys is every key that the authority has had. It is read from the whole journal, which may be
	// ahead of the view.
	Keys rotation.History
}

// Holder returns the holder of an entity.
func (v View) Holder(ctx context.Context, entity string) (h Holder, err error) {
	if h.Holding, err = v.registry.store.Holding(ctx, v.Size(), entity); err != nil {
		return h, notFound(err, "no manifest names %.200q", entity)
	}
	leaf, err := entry.Parse(h.Leaf)
	h.URI = leaf.Subject
	if err == nil {
		h.Keys, err = v.registry.store.Keys(ctx, h.URI)
	}
	return h, err
}

// AnchorAttestations journals an anchor for each hash that has none. It is idempotent.
func (r *Registry) AnchorAttestations(ctx context.Context, subject string, hashes [][sha256.Size]byte) error {
	w := new(write)
	for _, hash := range hashes {
		w.steps = append(w.steps, &step{decide: anchoring(entry.Entry{Type: entry.AttestationAnchored, Subject: subject, SHA256: hash})})
	}
	return r.journalAll(ctx, w)
}

// AttestationAnchor returns the anchor of the attestation with this hash.
func (v View) AttestationAnchor(ctx context.Context, hash [sha256.Size]byte) (storage.Event, error) {
	e, err := v.registry.store.Latest(ctx, v.Size(), anchorTopic(hash))
	return e, notFound(err, "no attestation with the hash %x is anchored yet", hash)
}

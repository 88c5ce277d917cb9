package registry

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// Publish makes m its authority's current manifest, if the rules accept it.
// If m is current already, it returns the existing record and logs nothing.
func (r *Registry) Publish(ctx context.Context, m *manifest.Manifest) (Record, error) {
	p, err := rules.Verify(m, manifest.Policy{At: r.now(), MaxValidity: r.maxValidity})
	if err == nil {
		err = r.prepare(ctx, p)
	}
	if err != nil {
		return Record{}, err
	}
	return r.propose(ctx, proposal{p, entry.Entry{Type: entry.ManifestPublished, Subject: m.EntityURI(), SHA256: m.Hash()}, m.Bytes(), nil})
}

// prepare checks the last signature that the rules may rely on.
func (r *Registry) prepare(ctx context.Context, p *rules.Publication) error {
	return p.Prepare(func() (rotation.History, error) { return r.store.Keys(ctx, p.Manifest().EntityURI()) })
}

// Revoke revokes a key, if the rules accept it. If the key has been revoked
// before, it returns the record of that revocation and logs nothing.
func (r *Registry) Revoke(ctx context.Context, revocation *manifest.Revocation) (Record, error) {
	// Anyone may send one, so only a good one gets as far as the queue.
	event := &rules.Revocation{Revocation: revocation}
	if _, err := event.Decide(journalState{ctx, r.store}, r.now()); err != nil {
		return Record{}, err
	}
	leaf := entry.Entry{Type: entry.KeyRevoked, Subject: revocation.EntityURI(), SHA256: revocation.Hash()}
	return r.propose(ctx, proposal{event, leaf, revocation.Bytes(), nil})
}

// Retire ends an authority and frees its entities.
func (r *Registry) Retire(ctx context.Context, retirement rules.Retirement) (Record, error) {
	document := retirement.Bytes()
	leaf := entry.Entry{Type: entry.AuthorityRetired, Subject: retirement.EntityURI, SHA256: sha256.Sum256(document)}
	return r.propose(ctx, proposal{&retirement, leaf, document, nil})
}

// A proposal is an event for the rules, and what to log if they accept it.
type proposal struct {
	event rules.Event
	// leaf lacks only its time.
	leaf     entry.Entry
	document []byte
	// mandate is that of the peer that brought it, if one did.
	mandate *rules.Mandate
}

func (r *Registry) propose(ctx context.Context, p proposal) (Record, error) {
	return r.record(ctx, len(p.document), p.decide)
}

// record takes one event down the write path, and proves it.
func (r *Registry) record(ctx context.Context, size int, decide decider) (Record, error) {
	s := &step{decide: decide}
	tree, err := r.submit(ctx, &write{size: size, steps: []*step{s}})
	if err == nil {
		err = s.err
	}
	if err == nil && s.event.Leaf == nil {
		s.event, err = r.store.Event(ctx, tree.Size(), s.event.Hash)
	}
	if err != nil {
		return Record{}, err
	}
	proof, err := tree.Prove(ctx, s.event.Index, s.event.Leaf)
	return Record{s.event, proof}, err
}

// decide gives a repeat only the hash of the event that it repeats.
func (p proposal) decide(tx storage.Tx, at time.Time) (_ decision, err error) {
	var change rules.Change
	state, leaf := &txState{tx: tx}, p.leaf
	if leaf.Time = at; p.mandate != nil {
		change, err = p.mandate.Decide(p.event, state, leaf.Accepted())
	} else {
		change, err = p.event.Decide(state, at)
	}
	if err != nil {
		return decision{}, err
	}
	_, isNotice := p.event.(rules.Notice)
	if change.Repeat && isNotice {
		repeated, err := tx.Latest(change.Topics[0])
		return decision{event: repeated}, err
	}
	if change.Repeat {
		logged, err := tx.HasDocument(leaf.SHA256)
		if revocation, ok := p.event.(*rules.Revocation); ok && !logged {
			first, _ := state.keys.Find(revocation.KeyID())
			leaf.SHA256 = first.Revocation
		}
		return decision{event: storage.Event{Hash: leaf.SHA256}}, err
	}
	effect := &storage.Effect{Authority: leaf.Subject, Keys: change.Keys, Claimed: change.Claimed, Released: change.Released}
	if isNotice {
		effect = &storage.Effect{Topics: change.Topics}
	} else if publication, ok := p.event.(*rules.Publication); ok {
		effect.Standing.Expires = publication.Manifest().ExpiresAt()
	} else {
		effect.Amends, effect.Standing = true, storage.Standing{Expires: state.expires, Revoked: change.Keys[len(change.Keys)-1].Revoked}
	}
	return decision{storage.Event{Leaf: leaf.Marshal(), Hash: leaf.SHA256, Document: p.document}, effect}, nil
}

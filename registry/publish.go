package registry

import (
	"context"
	"errors"
	"fmt"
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
	p, err := r.verify(ctx, m, r.now())
	if err != nil {
		return Record{}, err
	}
	document := m.Bytes()
	s := &step{decide: func(tx storage.Tx, at time.Time) (decision, error) {
		state := &txState{tx: tx}
		change, err := p.Decide(state, at)
		if err != nil || change.Repeat {
			return decision{event: state.current}, err
		}
		return publication(m, document, change, entry.Entry{Time: at}), nil
	}}
	tree, err := r.submit(ctx, &write{size: len(document), steps: []*step{s}})
	if err == nil {
		err = s.err
	}
	if err != nil {
		return Record{}, err
	}
	proof, err := tree.Prove(ctx, s.event.Index, s.event.Leaf)
	return Record{s.event, proof}, err
}

// verify checks every signature that the rules will rely on.
func (r *Registry) verify(ctx context.Context, m *manifest.Manifest, at time.Time) (*rules.Publication, error) {
	p, err := rules.Verify(m, manifest.Policy{At: at, MaxValidity: r.maxValidity})
	if err != nil {
		return nil, err
	}
	return p, p.Prepare(func() (rotation.History, error) { return r.store.Keys(ctx, m.EntityURI()) })
}

// publication completes leaf, and returns the decision to log m under it.
func publication(m *manifest.Manifest, document []byte, change rules.Change, leaf entry.Entry) decision {
	leaf.Type, leaf.Subject, leaf.SHA256 = entry.ManifestPublished, m.EntityURI(), m.Hash()
	return decision{
		event: storage.Event{Leaf: leaf.Marshal(), Hash: m.Hash(), Document: document},
		effect: &storage.Effect{
			Authority: m.EntityURI(),
			Standing:  storage.Standing{Expires: m.ExpiresAt()},
			Keys:      change.Keys,
			Claimed:   change.Claimed,
			Released:  change.Released,
		},
	}
}

// txState shows a transaction to the rules.
type txState struct {
	tx storage.Tx
	// current is the latest event of the authority last looked up.
	current storage.Event
}

func (s *txState) Authority(uri string) (*rules.Authority, error) {
	event, keys, err := s.tx.Authority(uri)
	if err != nil {
		return nil, unlessNotFound(err)
	}
	m, err := storedManifest(event)
	if err != nil {
		return nil, err
	}
	s.current = event
	return rules.NewAuthority(m, keys), nil
}

func (s *txState) Holder(entity string) (string, error) {
	holder, err := s.tx.Holder(entity)
	return holder, unlessNotFound(err)
}

func unlessNotFound(err error) error {
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	}
	return err
}

func storedManifest(e storage.Event) (*manifest.Manifest, error) {
	m, err := manifest.Parse(e.Document)
	if err != nil {
		// Not wrapped: the fault is the node's, and must not read as a refusal.
		return nil, fmt.Errorf("the manifest of event %d: %s", e.Index, err.Error())
	}
	return m, nil
}

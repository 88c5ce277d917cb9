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
	p, err := rules.Verify(m, manifest.Policy{At: r.now(), MaxValidity: r.maxValidity})
	if err != nil {
		return Record{}, err
	}
	if err := p.Prepare(func() (rotation.History, error) { return r.store.Keys(ctx, m.EntityURI()) }); err != nil {
		return Record{}, err
	}
	document := m.Bytes()
	return r.submit(ctx, &write{size: len(document), decide: func(tx storage.Tx, at time.Time) (decision, error) {
		state := &txState{tx: tx}
		change, err := p.Decide(state, at)
		if err != nil || change.Repeat {
			return decision{event: state.current}, err
		}
		leaf := entry.Entry{Type: entry.ManifestPublished, Time: at, Subject: m.EntityURI(), SHA256: m.Hash()}
		return decision{
			event: storage.Event{Leaf: leaf.Marshal(), Hash: m.Hash(), Document: document},
			effect: &storage.Effect{
				Authority: m.EntityURI(),
				Standing:  storage.Standing{Expires: m.ExpiresAt()},
				Keys:      change.Keys,
				Claimed:   change.Claimed,
				Released:  change.Released,
			},
		}, nil
	}})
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

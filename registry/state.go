package registry

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/storage"
)

// txState shows a transaction to the rules.
type txState struct {
	tx storage.Tx
	// expires and keys are those of the authority last looked up.
	expires time.Time
	keys    rotation.History
}

func (s *txState) Authority(uri string) (*rules.Authority, error) {
	event, keys, err := s.tx.Authority(uri)
	if err != nil {
		return nil, unlessNotFound(err)
	}
	// Nothing but its retirement parts an authority from its own URI.
	if holder, err := s.Holder(uri); holder != uri {
		return &rules.Authority{Keys: keys, Retired: true}, err
	}
	m, err := storedManifest(event)
	if err != nil {
		return nil, err
	}
	s.expires, s.keys = m.ExpiresAt(), keys
	return rules.NewAuthority(m, keys), nil
}

func (s *txState) Holder(entity string) (string, error) {
	holder, err := s.tx.Holder(entity)
	return holder, unlessNotFound(err)
}

func (s *txState) Latest(topic rules.Topic) ([]byte, error) {
	event, err := s.tx.Latest(topic)
	return event.Document, unlessNotFound(err)
}

// journalState shows the rules the journal without a transaction, to refuse
// early what one would refuse. It takes a retired authority for none.
type journalState struct {
	ctx   context.Context
	store storage.Store
}

func (s journalState) Authority(uri string) (*rules.Authority, error) {
	m, err := s.manifest(uri)
	if m == nil || m.EntityURI() != uri {
		return nil, err
	}
	keys, err := s.store.Keys(s.ctx, uri)
	return rules.NewAuthority(m, keys), err
}

func (s journalState) Holder(entity string) (string, error) {
	m, err := s.manifest(entity)
	if m == nil {
		return "", err
	}
	return m.EntityURI(), nil
}

func (s journalState) Latest(topic rules.Topic) ([]byte, error) {
	event, err := s.store.Latest(s.ctx, math.MaxUint64, topic)
	return event.Document, unlessNotFound(err)
}

func (s journalState) manifest(entity string) (*manifest.Manifest, error) {
	h, err := s.store.Holding(s.ctx, math.MaxUint64, entity)
	if err != nil {
		return nil, unlessNotFound(err)
	}
	return storedManifest(h.Event)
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

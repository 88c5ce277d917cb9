package api

import (
	"context"
	"math"

	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// A demand is the cosignatures that a request wants on its checkpoint.
type demand struct {
	count     int
	witnesses []string
}

func (q *query) demand() demand {
	d := demand{int(min(q.number("witnessed", 0), math.MaxInt32)), q.Values["witness"]}
	if d.count == 0 && d.witnesses != nil {
		q.fail("witnessed", "is needed with witness, to say how many")
	}
	return d
}

// covering returns the newest checkpoint that covers an entry and meets d.
func (s *server) covering(ctx context.Context, view registry.View, index uint64, d demand) (proof.Checkpoint, error) {
	if d.count == 0 {
		return view.Checkpoint(), nil
	}
	if err := s.peers.Sync(ctx); err != nil {
		return proof.Checkpoint{}, err
	}
	return s.peers.Witnessed(view, index, d.count, d.witnesses)
}

func (s *server) prove(ctx context.Context, view registry.View, e storage.Event, d demand) (string, error) {
	checkpoint, err := s.covering(ctx, view, e.Index, d)
	if err != nil {
		return "", err
	}
	return view.ProveUnder(ctx, checkpoint, e.Index, e.Leaf)
}

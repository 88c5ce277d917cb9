package api

import (
	"context"
	"math"

	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// A quorum is the cosignatures that a request requires on its checkpoint: how many, and
// optionally from which witnesses.
type quorum struct {
	count     int
	witnesses []string
}

func (q *query) quorum() quorum {
	required := quorum{int(min(q.number("witnessed", 0), math.MaxInt32)), q.Values["witness"]}
	if required.count == 0 && required.witnesses != nil {
		q.fail("witnessed", "is required with witness, to give the number of cosignatures")
	}
	return required
}

// covering returns the newest checkpoint that covers an entry and has the cosignatures required.
func (s *server) covering(ctx context.Context, view registry.View, index uint64, required quorum) (proof.Checkpoint, error) {
	if required.count == 0 {
		return view.Checkpoint(), nil
	}
	if err := s.peers.Sync(ctx); err != nil {
		return proof.Checkpoint{}, err
	}
	return s.peers.Witnessed(view, index, required.count, required.witnesses)
}

func (s *server) prove(ctx context.Context, view registry.View, e storage.Event, required quorum) (string, error) {
	checkpoint, err := s.covering(ctx, view, e.Index, required)
	if err != nil {
		return "", err
	}
	return view.ProveUnder(ctx, checkpoint, e.Index, e.Leaf)
}

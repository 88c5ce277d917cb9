package peers

import (
	"context"
	"fmt"

	formats "github.com/transparency-dev/formats/proof"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/subtree"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// A page is a run of consecutive events whose inclusion in a checkpoint has been verified.
type page struct {
	checkpoint proof.Checkpoint
	tree       *subtree.Tree
	events     []event
}

type event struct {
	registry.Offer
	index uint64
	leaf  []byte
}

// verify checks the events that follow the cursor against a checkpoint. With an error, it
// returns the events before the faulty one. The faulty event is fetched again later and is never
// skipped, because it may have been damaged in transit.
func (f *follower) verify(ctx context.Context, checkpoint proof.Checkpoint, events []wire.Event) (page, error) {
	if len(events) == 0 && checkpoint.Size == f.cursor.Next {
		return page{}, nil
	}
	tree, err := subtree.Page{Size: checkpoint.Size, Root: checkpoint.Root, From: f.cursor.Next, Edge: f.cursor.Edge, Events: events}.Verify(
		func(from, to uint64) ([]subtree.Hash, error) { return f.remote.consistency(ctx, from, to) })
	p := page{checkpoint: checkpoint, tree: tree}
	if err != nil {
		return p, err
	}
	for i, e := range events {
		index := f.cursor.Next + uint64(i)
		logged, err := entry.ParseWith(e.Leaf, e.Document)
		if err != nil {
			// An unreadable entry is not skipped, because it may be an important one in a newer format.
			return p, refusal.Default(refusal.BadReply, fmt.Errorf("entry %d: %w", index, err))
		}
		p.events = append(p.events, event{registry.Offer{Entry: logged, Document: e.Document}, index, e.Leaf})
	}
	return p, nil
}

// prove returns the inclusion proof of one of the page's events, as the peer's log would serve
// it.
func (p page) prove(index uint64) string {
	leaf := p.events[index-p.events[0].index].leaf
	return string(formats.TLogProof{Index: index, ExtraData: leaf, Hashes: p.tree.Path(index), Checkpoint: p.checkpoint.Note}.Marshal())
}

package peers

import (
	"context"
	"crypto/sha256"

	formats "github.com/transparency-dev/formats/proof"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/peers/internal/subtree"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// A page is a run of events that a checkpoint has been shown to cover.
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

// verify checks the events that follow the cursor. With an error it returns
// those before the one at fault. That one is asked for again and not passed
// over, since whoever carried the reply could have damaged it.
func (f *follower) verify(ctx context.Context, checkpoint proof.Checkpoint, events []wire.Event) (page, error) {
	p := page{checkpoint: checkpoint, tree: subtree.New(checkpoint.Size)}
	from, count := f.cursor.Next, uint64(len(events))
	switch left := checkpoint.Size - from; {
	case count > min(left, pageSize):
		return p, refusal.BadReply.Errorf("events: are more than were asked for, or than the checkpoint covers")
	case count == 0 && left > 0:
		return p, refusal.BadReply.Errorf("events: are withheld from index %d, though the checkpoint has size %d", from, checkpoint.Size)
	case count == 0:
		return p, nil
	}

	p.tree.SetEdge(from, f.cursor.Edge)
	for i, e := range events {
		p.tree.SetLeaf(from+uint64(i), subtree.LeafHash(e.Leaf))
	}
	if from+count < checkpoint.Size {
		rest, err := f.remote.consistency(ctx, from+count, checkpoint.Size)
		if err != nil {
			return p, err
		}
		p.tree.SetRest(from+count, rest)
	}
	if root, ok := p.tree.Root(checkpoint.Size); !ok || root != checkpoint.Root {
		return p, refusal.InclusionInvalid.Errorf("entries %d to %d do not lead to the root of the checkpoint of size %d", from, from+count-1, checkpoint.Size)
	}

	for i, e := range events {
		index := from + uint64(i)
		logged, err := entry.Parse(e.Leaf)
		if err != nil {
			// It could be one that matters, in a later format.
			return p, refusal.BadReply.Errorf("entry %d cannot be read: %s", index, err.Error())
		}
		if logged.SHA256 != [sha256.Size]byte{} && logged.SHA256 != sha256.Sum256(e.Document) {
			return p, refusal.DocumentMismatch.Errorf("the document of entry %d does not have the hash in its leaf", index)
		}
		p.events = append(p.events, event{registry.Offer{Entry: logged, Document: e.Document}, index, e.Leaf})
	}
	return p, nil
}

// prove returns the proof of one of the page's events, as its log would.
func (p page) prove(index uint64) string {
	leaf := p.events[index-p.events[0].index].leaf
	return string(formats.TLogProof{Index: index, ExtraData: leaf, Hashes: p.tree.Path(index), Checkpoint: p.checkpoint.Note}.Marshal())
}

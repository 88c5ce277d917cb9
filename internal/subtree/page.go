package subtree

import (
	"github.com/transparency-dev/merkle/rfc6962"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
)

// A Page is a run of consecutive log entries that a node has served, with what
// is needed to verify them.
type Page struct {
	// Size and Root come from a verified checkpoint.
	Size uint64
	Root Hash
	// From is the index of the first event, and Edge is the [Tree.Edge] of the
	// leaves before it.
	From   uint64
	Edge   []Hash
	Events []wire.Event
}

// Verify checks that the edge and the events' leaves lead to the checkpoint's
// root, and returns their tree. If the log has more entries after the page, it
// calls consistency for a consistency proof.
func (p Page) Verify(consistency func(from, to uint64) ([]Hash, error)) (*Tree, error) {
	t, end := New(p.Size), p.From+uint64(len(p.Events))
	switch {
	case p.Size < p.From:
		return nil, refusal.LogShrank.Errorf("the log had %d entries and now shows %d", p.From, p.Size)
	case end > p.Size:
		return nil, refusal.BadReply.Errorf("events: are more than the checkpoint covers")
	case end == p.From && end < p.Size:
		return nil, refusal.BadReply.Errorf("events: are withheld from index %d, though the checkpoint has size %d", p.From, p.Size)
	case p.Size == 0 && p.Root == Hash(rfc6962.DefaultHasher.EmptyRoot()):
		return t, nil
	}
	t.SetEdge(p.From, p.Edge)
	for i, e := range p.Events {
		t.SetLeaf(p.From+uint64(i), LeafHash(e.Leaf))
	}
	if end < p.Size {
		rest, err := consistency(end, p.Size)
		if err != nil {
			return nil, err
		}
		t.SetRest(end, rest)
	}
	if root, ok := t.Root(p.Size); !ok || root != p.Root {
		return nil, refusal.InclusionInvalid.Errorf("the first %d entries do not lead to the root of the checkpoint of size %d", end, p.Size)
	}
	return t, nil
}

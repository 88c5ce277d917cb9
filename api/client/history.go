package client

import (
	"context"
	"fmt"
	"net/url"

	"github.com/fednode/fednode/api/internal/wire"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/entry"
)

// History returns, oldest first, each manifest that named entity and each
// that dropped it. Besides every proof, it checks that each change of key has
// its chain and that no authority took the entity from another. It cannot
// show that the node left nothing out.
func (c *Client) History(ctx context.Context, entity string) ([]Record, error) {
	h := history{entity: entity}
	for {
		x, err := c.begin(ctx)
		if err != nil {
			return nil, err
		}
		page, err := call[wire.History](ctx, c, request{path: fmt.Sprintf("%s%s?from=%d", wire.PathHistory, url.PathEscape(entity), h.next)})
		if err != nil {
			return nil, err
		}
		if len(page.Events) == 0 {
			return nil, refusal.BadReply.Errorf("the node sent an empty page of history")
		}
		for _, e := range page.Events {
			if err := h.add(ctx, x, e); err != nil {
				return nil, err
			}
		}
		if page.Next == nil {
			return h.records, nil
		}
	}
}

// history replays the events of one entity.
type history struct {
	entity  string
	records []Record
	next    uint64 // the least index that may follow
	holder  string // "" while nobody is known to hold the entity
	keys    rotation.History
}

func (h *history) add(ctx context.Context, x exchange, e wire.Event) error {
	inclusion, err := x.verifier.Entry([]byte(e.Proof))
	if err != nil {
		return fmt.Errorf("the node's proof: %w", err)
	}
	if inclusion.Index < h.next {
		return refusal.BadReply.Errorf("the node's history is out of order at entry %d", inclusion.Index)
	}
	h.next = inclusion.Index + 1
	if inclusion.Entry.Type != entry.ManifestPublished {
		// A logged event of a type unknown here may have freed the entity.
		if inclusion.Entry.Subject == h.holder {
			h.holder, h.keys = "", nil
		}
		return x.accept(ctx, inclusion.Checkpoint)
	}
	record, err := x.verifyDocument(ctx, e.Document, e.Proof)
	if err != nil {
		return err
	}
	if err := h.follow(record); err != nil {
		return refusal.BadReply.Errorf("the node's history breaks the rules at entry %d: %w", inclusion.Index, err)
	}
	h.records = append(h.records, record)
	return nil
}

func (h *history) follow(r Record) error {
	authority, covers := r.Manifest.EntityURI(), r.Manifest.Covers(h.entity)
	if authority != h.holder && !covers {
		return fmt.Errorf("the manifest has nothing to do with %.200q", h.entity)
	}
	if authority != h.holder && h.holder != "" {
		return refusal.EntityConflict.Errorf("%.200q took the entity while %.200q held it", authority, h.holder)
	}
	added, err := h.keys.Extend(r.chain)
	if h.holder, h.keys = authority, append(h.keys, added...); !covers {
		h.holder, h.keys = "", nil
	}
	return err
}

package client

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	formats "github.com/transparency-dev/formats/proof"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/subtree"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// A Cursor is a position in a log. It commits to all the entries before it, so reading on from a
// cursor detects a log that was rewritten. The zero Cursor is the start of the log. A Cursor can be
// stored as JSON.
type Cursor struct {
	// Next is the index of the first entry not yet read.
	Next uint64 `json:"next"`
	// Edge has the root hashes of the complete subtrees that cover the entries before Next, from
	// left to right.
	Edge [][sha256.Size]byte `json:"edge"`
}

// An Event is a log entry whose inclusion is verified, and its document if it has one. The document
// matches the hash in the entry. Nothing else about it is verified, not even its signature.
type Event struct {
	Index    uint64
	Entry    entry.Entry
	Document []byte
}

// A Page is a run of consecutive events that follow a cursor.
type Page struct {
	Events []Event
	// Checkpoint covers the events and all entries before them.
	Checkpoint proof.Checkpoint
	// Cursor is the position after the events. Pass it to the next call of [Client.Events].
	Cursor Cursor
}

// Events returns the next events after the cursor from. If there are none yet, it waits up to wait
// for one.
//
// It verifies that the events are in the log, in this order and with none left out, and that the
// log extends the entries read before. It does not apply the registry's rules, and does not check
// cosignatures: use [Client.Cosigned] for those.
func (c *Client) Events(ctx context.Context, from Cursor, wait time.Duration) (Page, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Page{}, err
	}
	page, err := x.events(ctx, from, wait)
	if errors.Is(err, refusal.InclusionInvalid) && from.Next > 0 {
		err = refusal.LogInconsistent.Errorf("the log was not shown to extend the %d entries read before: %s", from.Next, err.Error())
	}
	return page, err
}

func (x exchange) events(ctx context.Context, from Cursor, wait time.Duration) (Page, error) {
	reply, err := fetch.JSON[wire.Events](ctx, x.site, fetch.Request{Path: wire.EventsPath(from.Next, wire.MaxPage, wait), Wait: wait})
	if err != nil {
		return Page{}, refusalAsBadReply(err, "its events")
	}
	c, err := x.verifier.Checkpoint([]byte(reply.Checkpoint))
	if err == nil {
		err = x.accept(ctx, c)
	}
	if err != nil {
		return Page{}, err
	}
	tree, err := subtree.Page{Size: c.Size, Root: c.Root, From: from.Next, Edge: from.Edge, Events: reply.Events}.Verify(
		func(from, to uint64) ([][sha256.Size]byte, error) { return x.consistency(ctx, from, to) })
	if err != nil {
		return Page{}, err
	}
	page := Page{Checkpoint: c}
	for i, e := range reply.Events {
		index := from.Next + uint64(i)
		logged, err := entry.ParseWith(e.Leaf, e.Document)
		if err != nil && i > 0 {
			break // return the valid events; the next call reports the error
		} else if err != nil {
			return Page{}, refusal.Default(refusal.BadReply, fmt.Errorf("entry %d: %w", index, err))
		}
		page.Events = append(page.Events, Event{index, logged, e.Document})
	}
	page.Cursor.Next = from.Next + uint64(len(page.Events))
	page.Cursor.Edge = tree.Edge(page.Cursor.Next)
	return page, nil
}

// cursorAt returns the cursor before the entry at index. It takes the edge from the left side of
// the entry's inclusion proof. The edge is verified later, with the events that follow it.
func (x exchange) cursorAt(ctx context.Context, index uint64) (Cursor, error) {
	text, err := x.site.Do(ctx, get(fmt.Sprint(wire.PathLogProof, index)))
	if err != nil {
		return Cursor{}, refusalAsBadReply(err, "a proof")
	}
	var p formats.TLogProof
	in, err := x.verifier.Entry(text)
	if err != nil || in.Index != index || p.Unmarshal(text) != nil {
		return Cursor{}, refusal.BadReply.Errorf("the node did not prove entry %d", index)
	}
	tree := subtree.New(in.Checkpoint.Size)
	tree.SetPath(index, p.Hashes)
	return Cursor{index, tree.Edge(index)}, nil
}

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

// A Cursor is a place in a log, and commits to all the entries before it. The
// zero Cursor is the start. It can be stored as JSON.
type Cursor struct {
	// Next is the index of the first entry not yet read.
	Next uint64 `json:"next"`
	// Edge is the roots of the complete subtrees before it, from the left.
	Edge [][sha256.Size]byte `json:"edge"`
}

// An Event is an entry that the log holds, and its document if it has one. The
// document has the entry's hash, and has had no other check.
type Event struct {
	Index    uint64
	Entry    entry.Entry
	Document []byte
}

// A Page is the events that follow a cursor.
type Page struct {
	Events []Event
	// Checkpoint covers them, and all that came before the cursor.
	Checkpoint proof.Checkpoint
	// Cursor follows them.
	Cursor Cursor
}

// Events returns the next events, with none left out. If there are none yet,
// it waits for one for up to wait.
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
		return Page{}, evasion(err, "its events")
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
			break // the next page starts with the error
		} else if err != nil {
			return Page{}, refusal.Default(refusal.BadReply, fmt.Errorf("entry %d: %w", index, err))
		}
		page.Events = append(page.Events, Event{index, logged, e.Document})
	}
	page.Cursor.Next = from.Next + uint64(len(page.Events))
	page.Cursor.Edge = tree.Edge(page.Cursor.Next)
	return page, nil
}

// cursorAt takes the edge before an entry from the left side of its proof. The
// edge is checked with the events that follow it.
func (x exchange) cursorAt(ctx context.Context, index uint64) (Cursor, error) {
	text, err := x.site.Do(ctx, get(fmt.Sprint(wire.PathLogProof, index)))
	if err != nil {
		return Cursor{}, evasion(err, "a proof")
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

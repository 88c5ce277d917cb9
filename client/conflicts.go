package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
)

// A Conflict is something that the node would not accept: from a peer or, if PeerID is empty,
// a rival key change from a publisher. Only its evidence can be verified.
type Conflict struct {
	ID     uint64    `json:"id"`
	Time   time.Time `json:"time"`
	PeerID string    `json:"peer_id"`
	NodeID string    `json:"node_id"`
	// Kind is "refusal", "equivocation" or "fork"; "fault" for a reply that failed
	// its checks, which whoever carried it could have caused; or "call" for such a
	// request in the peer's name, which anyone could have sent.
	Kind string `json:"kind"`
	Code string `json:"code"`
	// Subject is the authority of a refused manifest.
	Subject string `json:"subject,omitempty"`
	Detail  string `json:"detail"`
	// Resolved means that the node has accepted that manifest since.
	Resolved bool `json:"resolved"`
	// Open marks a dispute: a signed key change, or a peer's retirement, that contradicts what
	// the node holds now. Dismissed marks one that the operator has closed.
	Open      bool `json:"open"`
	Dismissed bool `json:"dismissed,omitzero"`
	// Evidence, if there is any, is what package evidence reads.
	Evidence json.RawMessage `json:"evidence,omitzero"`
}

// A ConflictFilter selects conflicts. The zero value selects all.
type ConflictFilter struct {
	// Subject selects those about this URI, and about the authority that holds it.
	Subject string
	// Open selects the open disputes.
	Open bool
}

// Conflicts returns a page of the node's conflicts, oldest first, starting at
// the id from. next is the id to go on from, or zero.
func (c *Client) Conflicts(ctx context.Context, from uint64) (page []Conflict, next uint64, err error) {
	return c.FindConflicts(ctx, ConflictFilter{}, from)
}

// FindConflicts is [Client.Conflicts] for those that match a filter. A page may be empty and
// still have a next.
func (c *Client) FindConflicts(ctx context.Context, filter ConflictFilter, from uint64) (page []Conflict, next uint64, err error) {
	if _, err := c.Connect(ctx); err != nil {
		return nil, 0, err
	}
	query := url.Values{"from": {fmt.Sprint(from)}}
	if filter.Subject != "" {
		query.Set("subject", filter.Subject)
	}
	if filter.Open {
		query.Set("open", "true")
	}
	reply, err := fetch.JSON[wire.Conflicts[Conflict]](ctx, c.site, get(wire.PathConflicts+"?"+query.Encode()))
	// A node that has no disputes to mark ignores the filter.
	reply.Conflicts = slices.DeleteFunc(reply.Conflicts, func(c Conflict) bool { return filter.Open && !c.Open })
	if err != nil || reply.Next == nil {
		return reply.Conflicts, 0, err
	}
	if *reply.Next <= from {
		return nil, 0, refusal.BadReply.Errorf("the node's list of conflicts runs backwards")
	}
	return reply.Conflicts, *reply.Next, nil
}

// Disputes returns the first page of the open disputes about an entity or the authority that
// holds it. A node can hide one, so that there are none is not verified.
func (c *Client) Disputes(ctx context.Context, entity string) ([]Conflict, error) {
	page, _, err := c.FindConflicts(ctx, ConflictFilter{Subject: entity, Open: true}, 0)
	return page, err
}

// DismissDispute closes the dispute that has this conflict id. If that is a peer's retirement
// which has suspended the authority, the node serves the authority again.
func (c *Client) DismissDispute(ctx context.Context, id uint64) (Conflict, error) {
	return administer[Conflict](ctx, c, http.MethodDelete, fmt.Sprint(wire.PathDispute, id), nil)
}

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

// A Conflict is the node's record of something that it refused from a peer. If PeerID is empty, it
// records a publisher's key change that contradicts the key that the node accepted. A Conflict is
// not verified; only its Evidence can be.
type Conflict struct {
	ID     uint64    `json:"id"`
	Time   time.Time `json:"time"`
	PeerID string    `json:"peer_id"`
	NodeID string    `json:"node_id"`
	// Kind is one of:
	//   - "refusal": the registry's rules or the peer policy refused an event.
	//   - "equivocation": a key signed two changes that contradict each other.
	//   - "fork": the peer signed two inconsistent versions of its log.
	//   - "fault": a reply failed verification. Anyone on the network path could have caused that.
	//   - "call": a request in the peer's name failed verification. Anyone could have sent it.
	Kind string `json:"kind"`
	Code string `json:"code"`
	// Subject is the authority of a refused manifest.
	Subject string `json:"subject,omitempty"`
	Detail  string `json:"detail"`
	// Resolved means that the node has since accepted the refused manifest.
	Resolved bool `json:"resolved"`
	// Open marks an open dispute: a signed key change, or a peer's retirement, that contradicts the
	// node's current state. Dismissed marks a dispute that the operator has closed.
	Open      bool `json:"open"`
	Dismissed bool `json:"dismissed,omitzero"`
	// Evidence, if present, can be parsed and verified with package evidence.
	Evidence json.RawMessage `json:"evidence,omitzero"`
}

// A ConflictFilter selects conflicts. The zero value selects all.
type ConflictFilter struct {
	// Subject selects the conflicts about this URI or about the authority that holds it.
	Subject string
	// Open selects the open disputes.
	Open bool
}

// Conflicts returns a page of the node's conflicts, oldest first, starting at the id from. next is
// the id at which the next page starts, or zero after the last page. The list is not verified.
func (c *Client) Conflicts(ctx context.Context, from uint64) (page []Conflict, next uint64, err error) {
	return c.FindConflicts(ctx, ConflictFilter{}, from)
}

// FindConflicts is like [Client.Conflicts], but returns only the conflicts that match filter. A
// page may be empty although more follow, so continue until next is zero.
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
	// A node that does not support disputes ignores the filter, so apply it here too.
	reply.Conflicts = slices.DeleteFunc(reply.Conflicts, func(c Conflict) bool { return filter.Open && !c.Open })
	if err != nil || reply.Next == nil {
		return reply.Conflicts, 0, err
	}
	if *reply.Next <= from {
		return nil, 0, refusal.BadReply.Errorf("the node's list of conflicts runs backwards")
	}
	return reply.Conflicts, *reply.Next, nil
}

// Disputes returns the first page of the open disputes about an entity or the authority that holds
// it. A node can hide a dispute, so an empty result does not prove that there is none.
func (c *Client) Disputes(ctx context.Context, entity string) ([]Conflict, error) {
	page, _, err := c.FindConflicts(ctx, ConflictFilter{Subject: entity, Open: true}, 0)
	return page, err
}

// DismissDispute closes the dispute with this conflict id. If the dispute is a peer's retirement
// that suspended the authority, the node serves the authority again. It needs an admin token.
func (c *Client) DismissDispute(ctx context.Context, id uint64) (Conflict, error) {
	return administer[Conflict](ctx, c, http.MethodDelete, fmt.Sprint(wire.PathDispute, id), nil)
}

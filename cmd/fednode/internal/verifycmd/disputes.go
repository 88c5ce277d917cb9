package verifycmd

import (
	"cmp"
	"context"
	"fmt"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/refusal"
)

// A disputeJSON is the JSON form of an open dispute in the output of resolve.
type disputeJSON struct {
	ID      uint64 `json:"id"`
	Subject string `json:"subject"`
	NodeID  string `json:"node_id,omitempty"`
	Code    string `json:"code"`
	Detail  string `json:"detail"`
}

// warnOfDisputes prints a warning for each open dispute about an entity. If strict is set, it fails
// when there is a dispute, or when the node cannot be asked.
func warnOfDisputes(
	ctx context.Context, t *connect.Target, out *output.Printer, c *client.Client, entity string, strict bool,
) (disputes []disputeJSON, err error) {
	open, err := c.Disputes(ctx, entity)
	switch {
	case err != nil && strict:
		return nil, failure.WithHint(
			refusal.Disputed.Errorf("the node did not say whether %.200q is in dispute: %s", entity, err.Error()),
			"try again shortly")
	case err != nil:
		out.Notef("warning: the node did not say whether this entity is in dispute: %v", err)
	}
	for _, d := range open {
		out.Notef("warning: %s is in dispute with %s: %s (conflict %d)", d.Subject, cmp.Or(d.NodeID, "a publisher"), d.Detail, d.ID)
		disputes = append(disputes, disputeJSON{d.ID, d.Subject, d.NodeID, d.Code, d.Detail})
	}
	if !strict || disputes == nil {
		return disputes, nil
	}
	show := out.Command(append([]string{"conflicts", "--open", "--subject", entity}, t.Args()...)...)
	return nil, failure.WithHint(
		refusal.Disputed.Errorf("the node has %s about %.200q", output.Count(len(disputes), "open dispute", "open disputes"), entity),
		fmt.Sprintf("ask the entity's owner which key is theirs; to see the evidence: %s", show))
}

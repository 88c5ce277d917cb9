package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
)

func dismissCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dismiss ID...",
		Short: "Close disputes, and keep what the node holds",
		Long: `Close disputes, and keep what the node holds.

ID is the number that "fednode conflicts --open" shows. The evidence stays, and
the dispute opens again if the other side moves to another key. Dismissing a
peer's retirement makes the node serve that authority again; to accept the
retirement instead, use "fednode authority retire".`,
		Args: wantArgs,
	}
	t := addTarget(cmd, writing)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		c, _, err := t.connect(out)
		if err != nil {
			return err
		}
		for _, id := range ids {
			conflict, err := c.DismissDispute(cmd.Context(), id)
			if refusal.Of(err) == refusal.NotFound {
				err = withHint(err, "fednode conflicts --open shows the disputes")
			}
			if err != nil {
				return err
			}
			out.linef("dismissed dispute %d about %s", id, conflict.Subject)
			if conflict.Code == string(refusal.RetiredByPeer) {
				out.field("served", "the authority resolves here, although the peer has retired it")
			}
			conflict.Evidence = nil
			emit(out, conflict)
		}
		return nil
	}
	return cmd
}

// A disputeJSON is an open dispute as resolve gives it to scripts.
type disputeJSON struct {
	ID      uint64 `json:"id"`
	Subject string `json:"subject"`
	NodeID  string `json:"node_id,omitempty"`
	Code    string `json:"code"`
	Detail  string `json:"detail"`
}

// warnOfDisputes warns of the open disputes about an entity. With strict, it fails if there
// are any, or if the node does not say.
func warnOfDisputes(ctx context.Context, t *target, out *output, c *client.Client, entity string, strict bool) (disputes []disputeJSON, err error) {
	open, err := c.Disputes(ctx, entity)
	switch {
	case err != nil && strict:
		return nil, withHint(refusal.Disputed.Errorf("the node did not say whether %.200q is in dispute: %s", entity, err.Error()), "try again shortly")
	case err != nil:
		out.notef("warning: the node did not say whether this entity is in dispute: %v", err)
	}
	for _, d := range open {
		out.notef("warning: %s is in dispute with %s: %s (conflict %d)", d.Subject, cmp.Or(d.NodeID, "a publisher"), d.Detail, d.ID)
		disputes = append(disputes, disputeJSON{d.ID, d.Subject, d.NodeID, d.Code, d.Detail})
	}
	if !strict || disputes == nil {
		return disputes, nil
	}
	show := out.command(append([]string{"conflicts", "--open", "--subject", entity}, t.args()...)...)
	return nil, withHint(refusal.Disputed.Errorf("the node has %s about %.200q", count(len(disputes), "open dispute", "open disputes"), entity),
		fmt.Sprintf("ask the entity's owner which key is theirs; the evidence is in: %s", show))
}

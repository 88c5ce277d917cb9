package admincmd

import (
	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/refusal"
)

func dismissCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dismiss ID...",
		Short: "Close disputes, keeping this node's version",
		Long: `Close disputes, keeping this node's version.

ID is a number from "fednode conflicts --open". The evidence is kept, and the
dispute opens again if the other side moves to another key.

If the dispute is about a peer's retirement of an authority, dismissing it makes
this node serve the authority again. To accept the retirement instead, run
"fednode authority retire".`,
		Args: cmdline.WantArgs,
	}
	t := connect.AddTarget(cmd, connect.Writing)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ids, err := parseIDs(args)
		if err != nil {
			return err
		}
		c, _, err := t.Connect(out)
		if err != nil {
			return err
		}
		for _, id := range ids {
			conflict, err := c.DismissDispute(cmd.Context(), id)
			if refusal.Of(err) == refusal.NotFound {
				err = failure.WithHint(err, "fednode conflicts --open shows the disputes")
			}
			if err != nil {
				return err
			}
			out.Linef("dismissed dispute %d about %s", id, conflict.Subject)
			if conflict.Code == string(refusal.RetiredByPeer) {
				out.Field("served", "the authority resolves here, although the peer has retired it")
			}
			conflict.Evidence = nil
			output.Emit(out, conflict)
		}
		return nil
	}
	return cmd
}

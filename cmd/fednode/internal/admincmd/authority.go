package admincmd

import (
	"context"
	"errors"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/peers/evidence"
)

func Authority(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "retire URI",
		Short: "End an authority whose keys are all lost, and free its entities",
		Long: `End an authority whose keys are all lost, and free its entities.

This is the operator's decision, and no key of the authority signs it. It is
logged for all to see, and cannot be undone: the keys that signed its manifests
count as revoked, and the next manifest to claim an entity gets it. A peer that
has the authority from this node alone stops serving it.`,
		Example: `  fednode authority retire https://example.org --reason "keys lost; confirmed by telephone"`,
		Args:    cmdline.WantURIs,
	}
	reason := cmd.Flags().String("reason", "", "why, in `words` that become public")
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask")
	t := connect.AddTarget(cmd, connect.Writing)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, _, err := t.Connect(out)
		if err != nil {
			return err
		}
		last, err := c.LastManifest(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		m := last.Manifest
		held, _ := last.Entities()
		if err := warnOfRivals(cmd.Context(), out, c, m); err != nil {
			return err
		}
		if !*yes && output.IsTerminal(os.Stdin) && !out.Confirm(os.Stdin, "Retire "+args[0]+" for good, and free "+output.Count(len(held), "entity", "entities")+"?") {
			return errors.New("nothing was retired")
		}
		logged, err := c.Retire(cmd.Context(), m, *reason)
		if err != nil {
			return err
		}
		out.Linef("retired %s at this node, and freed %s", args[0], output.Count(len(held), "entity", "entities"))
		describe.Inclusion(out, "logged", logged.Inclusion)
		out.Field("next", "its owner starts anew, with a new key: %s", out.Command("manifest", "new", args[0], "--recovery-key", "FILE"))
		output.Emit(out, describe.AmendmentOf(logged))
		return nil
	}
	return cmdline.Parent("authority", "Manage the authorities that a running node holds", cmd)
}

// warnOfRivals names the refused manifests that the node will try again once
// m's entities are free.
func warnOfRivals(ctx context.Context, out *output.Printer, c *client.Client, m *manifest.Manifest) error {
	return eachConflict(ctx, c, client.ConflictFilter{}, nil, func(conflict client.Conflict) error {
		if e, err := evidence.Parse(conflict.Evidence); err == nil && conflict.Open {
			if rival, err := manifest.Parse([]byte(e.Document)); err == nil && slices.ContainsFunc(rival.Entities(), m.Covers) {
				out.Notef("warning: %s has offered a rival manifest with key %s (conflict %d), which may then be accepted", conflict.NodeID, rival.Key().ID, conflict.ID)
			}
		}
		return nil
	})
}

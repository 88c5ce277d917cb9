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

// Authority returns the authority command and its subcommand, retire.
func Authority(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "retire URI",
		Short: "Retire an authority that has lost all its keys",
		Long: `Retire an authority that has lost all its keys.

Retiring frees the authority's entities: the next manifest that claims one of
them gets it. The keys that signed the authority's manifests count as revoked.

This is the operator's decision, and needs no signature from the authority. It
is recorded in the public log and cannot be undone. A peer that got the
authority only from this node stops serving it.`,
		Example: `  fednode authority retire https://example.org --reason "keys lost; confirmed by telephone"`,
		Args:    cmdline.WantURIs,
	}
	reason := cmd.Flags().String("reason", "", "the reason, as `text`; it becomes public")
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask for confirmation")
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
		if !*yes && output.IsTerminal(os.Stdin) &&
			!out.Confirm(os.Stdin, "Retire "+args[0]+" permanently, and free "+output.Count(len(held), "entity", "entities")+"?") {
			return errors.New("nothing was retired")
		}
		logged, err := c.Retire(cmd.Context(), m, *reason)
		if err != nil {
			return err
		}
		out.Linef("retired %s at this node, and freed %s", args[0], output.Count(len(held), "entity", "entities"))
		describe.Inclusion(out, "logged", logged.Inclusion)
		out.Field("next", "its owner can start again with a new key: %s", out.Command("manifest", "new", args[0], "--recovery-key", "FILE"))
		output.Emit(out, describe.AmendmentOf(logged))
		return nil
	}
	return cmdline.Parent("authority", "Retire an authority at a running node", cmd)
}

// warnOfRivals warns about refused manifests that claim one of m's entities. The node tries them
// again once the entities are free.
func warnOfRivals(ctx context.Context, out *output.Printer, c *client.Client, m *manifest.Manifest) error {
	return eachConflict(ctx, c, client.ConflictFilter{}, nil, func(conflict client.Conflict) error {
		if e, err := evidence.Parse(conflict.Evidence); err == nil && conflict.Open {
			if rival, err := manifest.Parse([]byte(e.Document)); err == nil && slices.ContainsFunc(rival.Entities(), m.Covers) {
				out.Notef("warning: %s has sent a competing manifest with key %s (conflict %d), which may be accepted after the retirement",
					conflict.NodeID, rival.Key().ID, conflict.ID)
			}
		}
		return nil
	})
}

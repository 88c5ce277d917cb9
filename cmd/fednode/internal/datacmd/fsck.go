package datacmd

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/nodedata"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/registry/node"
)

// Fsck returns the fsck command.
func Fsck(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fsck",
		Short: "Check and repair a stopped node's data folder",
		Long: `Check and repair a stopped node's data folder.

The command checks every record, document, tile and key against the others and
against the signed checkpoint, and replays every event.

--repair rebuilds the index and the log's tiles from the journal, and fetches
from --from whatever the journal has lost. It keeps the result only if that
matches the signed root. It never signs anything.`,
		Example: "  fednode fsck --data /var/lib/fednode --repair --from https://peer.example.org",
		Args:    cmdline.WantArgs,
	}
	u := addFolderFlags(cmd, out)
	repair := cmd.Flags().Bool("repair", false, "repair what can be repaired")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*repair && (u.checkpoint != "" || u.from != nil) {
			return failure.Usagef("--checkpoint and --from need --repair")
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		help, err := u.help()
		var done []string
		if err == nil && *repair {
			done, err = u.repair(ctx, help)
		}
		if err != nil {
			return err
		}
		return u.check(ctx, done, *repair)
	}
	return cmd
}

func (u *folderFlags) check(ctx context.Context, done []string, repaired bool) error {
	dir, out := u.target.Data, u.out
	c, err := node.Check(ctx, dir)
	if err != nil {
		return nodedata.ExplainFolder(err, dir)
	}
	repairable := c.Faults != nil && !repaired
	if c.Faults == nil {
		bar := output.NewProgressBar(out)
		report, err := audit.Run(ctx, audit.Config{Dir: dir, VKey: c.VKey, Progress: bar.Update})
		bar.Clear()
		if err != nil {
			return err
		}
		for _, f := range report.Findings {
			c.Faults = append(c.Faults, fmt.Sprintf("entry %d breaks the rule %s: %s", f.Index, f.Rule, f.Detail))
		}
	}
	u.emit(c, done)
	if c.Faults == nil {
		out.Linef("%s is sound: %s, of which %d are signed", dir, output.Count(int(c.Events), "event", "events"), c.Signed)
		u.describeWarnings(c)
		u.describeQuarantine(c)
		return nil
	}
	out.Linef("%s has %s", dir, output.Count(len(c.Faults), "fault", "faults"))
	for _, fault := range c.Faults {
		out.Linef("  %s", fault)
	}
	if repairable {
		out.Suggest("next", "fsck", "--repair", "--data", dir)
	}
	return failure.ErrReported
}

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// An upkeep is the flags of the commands that work on a stopped node's folder.
type upkeep struct {
	out        *output
	target     *target
	checkpoint string
	from       []string
}

func addUpkeep(cmd *cobra.Command, out *output) *upkeep {
	u, flags := &upkeep{out: out, target: &target{cmd: cmd}}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&u.target.data, "data", defaultData, "data `folder`")
	flags.StringVar(&u.checkpoint, "checkpoint", "", "`file` with the newest checkpoint that the log has signed, or a proof under it")
	flags.StringArrayVar(&u.from, "from", nil, "`folder` or URL that has what is missing: another folder of this node, or a peer for documents; may be repeated")
	flags.StringVar(&u.target.ca, "tls-ca", "", caUsage)
	return u
}

func (u *upkeep) help() (help node.Help, err error) {
	if help.Sources = u.from; u.checkpoint != "" {
		if help.Checkpoint, err = readFile(u.checkpoint); err != nil {
			return help, err
		}
	}
	help.Transport, err = u.target.transport("")
	return help, err
}

func (u *upkeep) repair(ctx context.Context, help node.Help) ([]string, error) {
	done, err := node.Repair(ctx, u.target.data, help)
	u.tell(done)
	return done, explainFolder(err, u.target.data)
}

func (u *upkeep) tell(done []string) {
	for _, step := range done {
		u.out.linef("%s", step)
	}
}

// explainFolder gives the way on from each state that a folder can be in.
func explainFolder(err error, dir string) error {
	data := " --data " + shellWord(dir)
	anew := "or, if nothing can, start a new log: fednode restore" + data + " --new-origin NAME"
	switch {
	case errors.Is(err, datadir.ErrInUse):
		return withHint(err, "stop that process, or name another folder with --data")
	case errors.Is(err, node.ErrBehind):
		return withHint(err, "fetch them from the old folder, another copy or a mirror of the log, and documents from any running peer: fednode fsck --repair"+data+" --from FOLDER --from URL; "+anew)
	case errors.Is(err, node.ErrUnconfirmed):
		return withHint(err, "start again once the witnesses answer; or give the newest checkpoint that the log has signed: fednode restore"+data+" --checkpoint FILE; or start a new log: fednode restore"+data+" --new-origin NAME")
	case errors.Is(err, node.ErrNoCheckpoint):
		return withHint(err, "give the newest that you have, from a proof, a client's state folder or a backup, as --checkpoint FILE; "+anew)
	case errors.Is(err, tlog.ErrDiffers):
		return withHint(err, "these are two histories; restore a backup from before they parted into another folder, with --from the one that others have seen; "+anew)
	case errors.Is(err, refusal.CheckpointInvalid):
		return withHint(err, "--checkpoint wants a checkpoint or a proof of this node's log, as the node wrote it")
	case errors.Is(err, node.ErrNoKeys):
		return withHint(err, "give the node's keys folder as --keys FOLDER")
	case errors.Is(err, storage.ErrDamaged) || errors.Is(err, tlog.ErrMismatch):
		return withHint(err, "see what can be mended: fednode fsck --repair"+data)
	}
	return err
}

func fsckCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fsck",
		Short: "Check all of a stopped node's folder, and repair it",
		Long: `Check all of a stopped node's folder, and repair it.

It checks every record, document, tile and key against the others and against
the signed checkpoint, and replays every event. --repair rebuilds the index and
the tiles from the journal, and what the journal has lost from --from. It keeps
the result only if that gives the signed root, and it signs nothing.`,
		Example: "  fednode fsck --data /var/lib/fednode --repair --from https://peer.example.org",
		Args:    wantArgs,
	}
	u := addUpkeep(cmd, out)
	repair := cmd.Flags().Bool("repair", false, "mend what can be")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*repair && (u.checkpoint != "" || u.from != nil) {
			return usagef("--checkpoint and --from need --repair")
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

func (u *upkeep) check(ctx context.Context, done []string, repaired bool) error {
	dir, out := u.target.data, u.out
	c, err := node.Check(ctx, dir)
	if err != nil {
		return explainFolder(err, dir)
	}
	mendable := c.Faults != nil && !repaired
	if c.Faults == nil {
		bar := newProgressBar(out)
		report, err := audit.Run(ctx, audit.Config{Dir: dir, VKey: c.VKey, Progress: bar.update})
		if bar.clear(); err != nil {
			return err
		}
		for _, f := range report.Findings {
			c.Faults = append(c.Faults, fmt.Sprintf("entry %d breaks the rule %s: %s", f.Index, f.Rule, f.Detail))
		}
	}
	u.emit(c, done)
	if c.Faults == nil {
		out.linef("%s is sound: %s, of which %d are signed", dir, count(int(c.Events), "event", "events"), c.Signed)
		u.describeWarnings(c)
		u.describeHold(c)
		return nil
	}
	out.linef("%s has %s", dir, count(len(c.Faults), "fault", "faults"))
	for _, fault := range c.Faults {
		out.linef("  %s", fault)
	}
	if mendable {
		out.suggest("next", "fsck", "--repair", "--data", dir)
	}
	return errReported
}

func (u *upkeep) emit(c node.Condition, done []string) {
	emit(u.out, struct {
		Sound    bool     `json:"sound"`
		VKey     string   `json:"vkey"`
		Events   uint64   `json:"events"`
		Signed   uint64   `json:"signed"`
		Held     bool     `json:"held"`
		Faults   []string `json:"faults"`
		Done     []string `json:"done"`
		Warnings []string `json:"warnings,omitempty"`
	}{c.Faults == nil, c.VKey, c.Events, c.Signed, c.Held, c.Faults, done, c.Warnings})
}

func (u *upkeep) describeWarnings(c node.Condition) {
	for _, warning := range c.Warnings {
		u.out.field("warning", "%s", warning)
	}
}

func (u *upkeep) describeHold(c node.Condition) {
	if c.Held {
		u.out.field("held", "the node will sign nothing until its witnesses, or your --checkpoint, show that this is all of its log")
	}
}

package datacmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/nodedata"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/registry/node"
)

// folderFlags are the flags of the commands that work on a stopped node's data folder.
type folderFlags struct {
	out        *output.Printer
	target     *connect.Target
	checkpoint string
	from       []string
}

func addFolderFlags(cmd *cobra.Command, out *output.Printer) *folderFlags {
	u, flags := &folderFlags{out: out, target: &connect.Target{Cmd: cmd}}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&u.target.Data, "data", connect.DefaultData, "the node's data `folder`")
	flags.StringVar(&u.checkpoint, "checkpoint", "",
		"`file` with the newest checkpoint that the log has signed, or with a proof that contains it")
	flags.StringArrayVar(&u.from, "from", nil,
		"`folder` or URL to fetch missing data from: another copy of this node's folder, or a peer (for documents); may be repeated")
	flags.StringVar(&u.target.CA, "tls-ca", "", connect.CAUsage)
	return u
}

// help returns the sources and the checkpoint that a repair may use.
func (u *folderFlags) help() (help node.Help, err error) {
	help.Sources = u.from
	if u.checkpoint != "" {
		if help.Checkpoint, err = userfile.Read(u.checkpoint); err != nil {
			return help, err
		}
	}
	help.Transport, err = u.target.Transport("")
	return help, err
}

func (u *folderFlags) repair(ctx context.Context, help node.Help) ([]string, error) {
	done, err := node.Repair(ctx, u.target.Data, help)
	u.printSteps(done)
	return done, nodedata.ExplainFolder(err, u.target.Data)
}

func (u *folderFlags) printSteps(done []string) {
	for _, step := range done {
		u.out.Linef("%s", step)
	}
}

func (u *folderFlags) emit(c node.Condition, done []string) {
	output.Emit(u.out, struct {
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

func (u *folderFlags) describeWarnings(c node.Condition) {
	for _, warning := range c.Warnings {
		u.out.Field("warning", "%s", warning)
	}
}

func (u *folderFlags) describeQuarantine(c node.Condition) {
	if c.Held {
		u.out.Field("quarantine", "the node will sign nothing until its witnesses, or your --checkpoint, confirm that no entry is missing")
	}
}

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

// An folderFlags is the flags of the commands that work on a stopped node's folder.
type folderFlags struct {
	out        *output.Printer
	target     *connect.Target
	checkpoint string
	from       []string
}

func addFolderFlags(cmd *cobra.Command, out *output.Printer) *folderFlags {
	u, flags := &folderFlags{out: out, target: &connect.Target{Cmd: cmd}}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&u.target.Data, "data", connect.DefaultData, "data `folder`")
	flags.StringVar(&u.checkpoint, "checkpoint", "", "`file` with the newest checkpoint that the log has signed, or a proof under it")
	flags.StringArrayVar(&u.from, "from", nil, "`folder` or URL that has what is missing: another folder of this node, or a peer for documents; may be repeated")
	flags.StringVar(&u.target.CA, "tls-ca", "", connect.CAUsage)
	return u
}

func (u *folderFlags) help() (help node.Help, err error) {
	if help.Sources = u.from; u.checkpoint != "" {
		if help.Checkpoint, err = userfile.Read(u.checkpoint); err != nil {
			return help, err
		}
	}
	help.Transport, err = u.target.Transport("")
	return help, err
}

func (u *folderFlags) repair(ctx context.Context, help node.Help) ([]string, error) {
	done, err := node.Repair(ctx, u.target.Data, help)
	u.tell(done)
	return done, nodedata.ExplainFolder(err, u.target.Data)
}

func (u *folderFlags) tell(done []string) {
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

func (u *folderFlags) describeHold(c node.Condition) {
	if c.Held {
		u.out.Field("held", "the node will sign nothing until its witnesses, or your --checkpoint, show that this is all of its log")
	}
}

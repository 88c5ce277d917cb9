// Command fednode runs a node of the federated key registry, and creates, publishes,
// resolves and verifies manifests. Run "fednode help" for its commands.
//
// This package only assembles the commands. Each group of commands is a package under
// internal/ whose name ends in "cmd". The other packages there have the code that they share.
package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

func main() {
	out := &output.Printer{Stdout: os.Stdout, Stderr: os.Stderr, Program: os.Args[0]}
	status := execute(out)
	output.Flush(out.Stdout, out.Stderr)
	os.Exit(status)
}

// execute runs the command, reports its error, and returns the exit status.
func execute(out *output.Printer) int {
	// Any error that occurs before a command's own code runs is a usage error.
	running := false
	root := rootCommand(out)
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := cmdline.ReadSettings(cmd)
		running = err == nil
		return err
	}

	cmd, err := root.ExecuteC()
	switch {
	case err == nil && out.Err == nil:
		return 0
	case err == nil:
		out.Fail(out.Err)
	case !running || failure.IsUsage(err):
		out.FailUsage(err, cmd.CommandPath())
		return failure.ExitUsage
	case !errors.Is(err, failure.ErrReported):
		out.Fail(err)
	}
	return failure.ExitRefused
}

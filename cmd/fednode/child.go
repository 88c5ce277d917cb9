package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/bench"
	"github.com/fednode/fednode/cmd/fednode/internal/child"
)

// childCommand has the servers that the demo and the benchmark start.
func childCommand(out *output) *cobra.Command {
	bare := &cobra.Command{Use: "bare FOLDER", Args: wantArgs, RunE: func(cmd *cobra.Command, args []string) error {
		return bench.ServeBare(cmd.Context(), args[0], out.stdout)
	}}
	cmd := group(child.Command, "", serveCommand(out), bare)
	cmd.Hidden = true
	for _, server := range cmd.Commands() {
		server.PreRun = func(*cobra.Command, []string) {
			server.SetContext(child.Attend(server.Context(), os.Stdin, out.stdout))
		}
	}
	return cmd
}

package main

import (
	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/version"
)

func versionCommand(out *output.Printer) *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Show the version of this build",
		Args:  cmdline.WantArgs,
		Run: func(*cobra.Command, []string) {
			build := version.Read()
			output.Emit(out, build)
			out.Linef("fednode %s", build.Version)
			if build.Modified {
				out.Field("commit", "%s, with changes", build.Commit)
			} else if build.Commit != "" {
				out.Field("commit", "%s", build.Commit)
			}
			out.Field("built with", "%s, for %s", build.Go, build.Platform)
		},
	}
}

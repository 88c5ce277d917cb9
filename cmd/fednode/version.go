package main

import (
	"github.com/spf13/cobra"

	"github.com/fednode/fednode/internal/version"
)

func versionCommand(out *output) *cobra.Command {
	return &cobra.Command{Use: "version", Short: "Show which build this is", Args: wantArgs, Run: func(*cobra.Command, []string) {
		build := version.Read()
		emit(out, build)
		out.linef("fednode %s", build.Version)
		if build.Modified {
			out.field("commit", "%s, with changes", build.Commit)
		} else if build.Commit != "" {
			out.field("commit", "%s", build.Commit)
		}
		out.field("built with", "%s, for %s", build.Go, build.Platform)
	}}
}

package main

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/admincmd"
	"github.com/fednode/fednode/cmd/fednode/internal/auditcmd"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/datacmd"
	"github.com/fednode/fednode/cmd/fednode/internal/democmd"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/gatecmd"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/passportcmd"
	"github.com/fednode/fednode/cmd/fednode/internal/peercmd"
	"github.com/fednode/fednode/cmd/fednode/internal/publishcmd"
	"github.com/fednode/fednode/cmd/fednode/internal/servecmd"
	"github.com/fednode/fednode/cmd/fednode/internal/umcmd"
	"github.com/fednode/fednode/cmd/fednode/internal/verifycmd"
	"github.com/fednode/fednode/internal/version"
)

func main() {
	out := &output.Printer{Stdout: os.Stdout, Stderr: os.Stderr, Program: os.Args[0]}
	// Whatever fails before a command's own code runs is a fault of usage.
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
		return
	case err == nil:
		out.Fail(out.Err)
	case !running || failure.IsUsage(err):
		out.FailUsage(err, cmd.CommandPath())
		os.Exit(failure.ExitUsage)
	case !errors.Is(err, failure.ErrReported):
		out.Fail(err)
	}
	os.Exit(failure.ExitRefused)
}

func rootCommand(out *output.Printer) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := cmdline.Parent("fednode", "Publish, resolve and prove which key speaks for which entities",
		democmd.Demo(out),
		servecmd.Command(out),
		publishcmd.Manifest(out),
		publishcmd.Publish(out),
		verifycmd.Resolve(out),
		verifycmd.History(out),
		verifycmd.Verify(out),
		publishcmd.Key(out),
		umcmd.Command(out),
		passportcmd.Command(out),
		gatecmd.Command(out),
		admincmd.Authority(out),
		auditcmd.Audit(out),
		auditcmd.Watch(out),
		peercmd.Command(out),
		admincmd.Conflicts(out),
		admincmd.Status(out),
		admincmd.Node(out),
		admincmd.Token(out),
		datacmd.Backup(out),
		datacmd.Restore(out),
		datacmd.Fsck(out),
		datacmd.Migrate(out),
		democmd.Bench(out),
		versionCommand(out),
		childCommand(out),
	)
	root.Long = root.Short + `.

Every flag can also be set in the environment, --max-validity as
FEDNODE_MAX_VALIDITY, or failing that in a --config file. Exit status 0 is
success, 1 a refusal, 2 a usage error.`
	root.Example = `  fednode demo
  fednode serve
  fednode manifest new https://example.org --publish
  fednode resolve https://example.org`
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentFlags().BoolVar(&out.JSON, "json", false, "print JSON, one object a line")
	root.PersistentFlags().String("config", "", "YAML `file` with values for flags, under the same names")
	root.Version = version.Read().Version
	root.SetVersionTemplate("fednode {{.Version}}\n")
	// A group runs only to complain, so that is no usage to show.
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "{{if .Runnable}}", "{{if not .HasAvailableSubCommands}}", 1))
	return root
}

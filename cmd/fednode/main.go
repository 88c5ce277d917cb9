// Command fednode runs a federation node, and issues, publishes, resolves and
// verifies manifests. Run "fednode help" for its commands.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/internal/version"
)

const (
	exitRefused = 1
	exitUsage   = 2
)

// A usageError is a fault in how a command was called.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// errReported fails a command that has already said why.
var errReported = errors.New("already reported")

func main() {
	out := &output{stdout: os.Stdout, stderr: os.Stderr, program: os.Args[0]}
	// Whatever fails before a command's own code runs is a fault of usage.
	running := false
	root := rootCommand(out)
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := readSettings(cmd)
		running = err == nil
		return err
	}

	cmd, err := root.ExecuteC()
	switch {
	case err == nil && out.err == nil:
		return
	case err == nil:
		out.fail(out.err)
	case !running || errors.As(err, new(usageError)):
		out.failUsage(err, cmd.CommandPath())
		os.Exit(exitUsage)
	case !errors.Is(err, errReported):
		out.fail(err)
	}
	os.Exit(exitRefused)
}

func rootCommand(out *output) *cobra.Command {
	cobra.EnableCommandSorting = false
	root := group("fednode", "Publish, resolve and prove which key speaks for which entities",
		demoCommand(out),
		serveCommand(out),
		manifestCommand(out),
		publishCommand(out),
		resolveCommand(out),
		historyCommand(out),
		verifyCommand(out),
		keyCommand(out),
		umCommand(out),
		passportCommand(out),
		gateCommand(out),
		authorityCommand(out),
		auditCommand(out),
		watchCommand(out),
		peerCommand(out),
		conflictsCommand(out),
		statusCommand(out),
		nodeCommand(out),
		tokenCommand(out),
		backupCommand(out),
		restoreCommand(out),
		fsckCommand(out),
		migrateCommand(out),
		benchCommand(out),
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
	root.PersistentFlags().BoolVar(&out.json, "json", false, "print JSON, one object a line")
	root.PersistentFlags().String("config", "", "YAML `file` with values for flags, under the same names")
	root.Version = version.Read().Version
	root.SetVersionTemplate("fednode {{.Version}}\n")
	// A group runs only to complain, so that is no usage to show.
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "{{if .Runnable}}", "{{if not .HasAvailableSubCommands}}", 1))
	return root
}

// group returns a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:                        name,
		Short:                      short,
		Args:                       cobra.ArbitraryArgs,
		SuggestionsMinimumDistance: 2,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				if like := cmd.SuggestionsFor(args[0]); len(like) > 0 {
					return usagef("unknown command %q; did you mean %q?", args[0], like[0])
				}
				return usagef("unknown command %q", args[0])
			}
			var names []string
			for _, c := range commands {
				if !c.Hidden {
					names = append(names, c.Name())
				}
			}
			return usagef("want a command: %s", strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(commands...)
	return cmd
}

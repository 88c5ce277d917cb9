// Package cmdline parses the command line: arguments, the types of flag values, and flags that are
// set in the environment or in a configuration file.
package cmdline

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/internal/syntax"
)

// WantArgs checks the number of arguments against the command's Use line.
func WantArgs(cmd *cobra.Command, args []string) error {
	names := strings.Fields(cmd.Use)[1:]
	if len(args) < len(names) && !strings.HasPrefix(names[len(args)], "[") {
		return fmt.Errorf("%s is missing", strings.TrimSuffix(names[len(args)], "..."))
	}
	if len(args) > len(names) && !strings.Contains(cmd.Use, "...") {
		return fmt.Errorf("unexpected argument %q", args[len(names)])
	}
	return nil
}

// WantURIs is [WantArgs] for a command whose arguments are entity URIs.
func WantURIs(cmd *cobra.Command, args []string) error {
	return cmp.Or(WantArgs(cmd, args), CheckURIs(args))
}

// CheckURIs returns a usage error for the first string that is not a valid entity URI.
func CheckURIs(uris []string) error {
	for _, uri := range uris {
		if _, err := syntax.URI(uri); err != nil {
			return failure.Usagef("the entity %w", err)
		}
	}
	return nil
}

// Parent returns a command that only has subcommands. Running it without one is a usage error.
func Parent(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:                        name,
		Short:                      short,
		Args:                       cobra.ArbitraryArgs,
		SuggestionsMinimumDistance: 2,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				if like := cmd.SuggestionsFor(args[0]); len(like) > 0 {
					return failure.Usagef("unknown command %q; did you mean %q?", args[0], like[0])
				}
				return failure.Usagef("unknown command %q", args[0])
			}
			var names []string
			for _, c := range cmd.Commands() {
				// Leave out the two commands that cobra adds by itself.
				if !c.Hidden && c.Name() != "help" && c.Name() != "completion" {
					names = append(names, c.Name())
				}
			}
			return failure.Usagef("a command is missing; choose one of: %s", strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(commands...)
	return cmd
}

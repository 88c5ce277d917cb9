package main

import (
	"bytes"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/datadir"
)

const top = "../../"

var (
	update = flag.Bool("update", false, "write docs/cli.md")

	// Commands stand in shell blocks, or alone in the last cell of a row.
	shownCommands = regexp.MustCompile("(?m)^```sh\n(?s:(.*?))^```$|\\| `(fednode .*)` \\|$")
)

func commandsOf(page string) (commands []string) {
	for _, match := range shownCommands.FindAllStringSubmatch(string(must(os.ReadFile(top+page))), -1) {
		commands = append(commands, strings.Split(strings.TrimSpace(match[1]+match[2]), "\n")...)
	}
	return commands
}

// The commands run as they stand, in a shell, but for what only the reader can know.
func TestTheCommandsOfTheREADMEAndTheHowTosWork(t *testing.T) {
	t.Parallel()
	// The pages of one group run one after the other, in one folder and against the same nodes.
	for _, group := range [][]string{
		{"README.md", "docs/quickstart.md"},
		{"docs/guides/publisher.md"},
		{"docs/guides/verifier.md"},
		{"docs/guides/operator.md"},
		{"docs/guides/auditor.md"},
		{"docs/guides/universal-manifest.md"},
		{"docs/guides/gate.md"},
	} {
		t.Run(group[0], func(t *testing.T) {
			t.Parallel()
			home := t.TempDir()
			must(0, os.Mkdir(home+"/bin", 0o700))
			must(0, os.Symlink(must(exec.LookPath("fednode")), home+"/bin/fednode"))
			own, other := serve(t, filepath.Join(home, defaultData), ""), serve(t, t.TempDir(), "")
			known := strings.NewReplacer(
				"https://node.example.org", other.url, "sha256:…", other.fingerprint, "FEDNODE_TOKEN=…", "FEDNODE_TOKEN="+other.token,
				"--vkey KEY", "--vkey "+must(datadir.Dir(own.dir).Contact()).VKey)
			var commands []string
			for _, page := range group {
				commands = append(commands, commandsOf(page)...)
			}
			for _, line := range commands {
				if target, ok := strings.CutPrefix(line, "make "); ok {
					line = recipeOf(t, strings.Fields(target)[0])
				}
				cmd := exec.CommandContext(t.Context(), "sh", "-c", known.Replace(line))
				cmd.Dir, cmd.Env = home, append(cleanEnv(), "HOME="+home, "PATH="+home+"/bin:"+os.Getenv("PATH"), "XDG_CONFIG_HOME=")
				if out, err := cmd.CombinedOutput(); err != nil {
					t.Fatalf("%s: %v\n%s", line, err, out)
				}
			}
			if len(commands) < 8 {
				t.Errorf("only these were found: %q", commands)
			}
		})
	}
}

// recipeOf stands in for make, whose "make test" is what runs this.
func recipeOf(t *testing.T, target string) string {
	recipe := regexp.MustCompile(`(?m)^` + target + `:.*\n\t@?(.*)`).FindSubmatch(must(os.ReadFile(top + "Makefile")))
	switch {
	case recipe == nil:
		t.Fatalf("the Makefile has no target %s", target)
	case target == "test":
		return "true"
	}
	return "FEDNODE_ONCE=true; export FEDNODE_ONCE; " + string(recipe[1])
}

func pages() []string {
	all := []string{"README.md", "testvectors/README.md"}
	must(0, fs.WalkDir(os.DirFS(top), "docs", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") {
			all = append(all, path)
		}
		return err
	}))
	return all
}

func TestTheManualShowsOnlyRealCommandsAndFlags(t *testing.T) {
	root, shown := rootCommand(new(output.Printer)), regexp.MustCompile("(?m)(?:^ *(?:\\$ |bin/)?|`|-u fednode )fednode ([a-z][^`\n#]*)")
	for _, page := range pages() {
		var code []string
		for _, block := range regexp.MustCompile("(?s)```sh.*?```|`[^`\n]+`").FindAll(must(os.ReadFile(top+page)), -1) {
			code = append(code, string(block))
		}
		for _, match := range shown.FindAllStringSubmatch(strings.Join(code, "\n"), -1) {
			cmd, args, _ := root.Find(strings.Fields(match[1]))
			if takesArgs := strings.Contains(cmd.Use, " "); cmd.HasSubCommands() && !takesArgs && len(args) > 0 && args[0] != "completion" {
				t.Errorf("%s: there is no command %q", page, match[1])
			}
			for _, arg := range args[:slices.Index(append(args, "--"), "--")] {
				if name, ok := strings.CutPrefix(arg, "--"); ok && name != "help" && cmd.Flag(name) == nil {
					t.Errorf("%s: %s has no flag %s", page, cmd.CommandPath(), arg)
				}
			}
		}
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	link, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`), regexp.MustCompile(`[^\w -]`)
	for _, page := range pages() {
		for _, match := range link.FindAllStringSubmatch(string(must(os.ReadFile(top+page))), -1) {
			target := top + page
			if match[1] != "" {
				target = filepath.Join(filepath.Dir(target), match[1])
			}
			content, err := os.ReadFile(target)
			isIt := func(line string) bool {
				heading := strings.ToLower(strings.TrimLeft(line, "# "))
				return strings.HasPrefix(line, "#") && "#"+strings.ReplaceAll(notInAnchor.ReplaceAllString(heading, ""), " ", "-") == match[2]
			}
			if err != nil || match[2] != "" && !slices.ContainsFunc(strings.Split(string(content), "\n"), isIt) {
				t.Errorf("%s: %s leads nowhere", page, match[0])
			}
		}
	}
}

func TestTheReferenceIsCurrent(t *testing.T) {
	root, page := rootCommand(new(output.Printer)), new(bytes.Buffer)
	_, about, _ := strings.Cut(root.Long, "\n\n")
	fmt.Fprintf(page, "# CLI reference\n\n<!-- Written by \"make reference\", from the commands' own help. -->\n\n%s\n", asMarkdown(about))
	page.WriteString("\n`fednode completion bash`, `zsh` or `fish` prints a completion script for that shell.\n")
	writeFlags(page, root.PersistentFlags())
	commands := writeContents(page, root)
	for _, cmd := range commands {
		about := cmd.Long
		if about == "" {
			about = cmd.Short + "."
		}
		fmt.Fprintf(page, "\n## %s\n\n```\n%s %s\n```\n\n%s\n", cmd.CommandPath(), cmd.Parent().CommandPath(), cmd.Use, asMarkdown(about))
		if cmd.Example != "" {
			fmt.Fprintf(page, "\n```sh\n%s\n```\n", strings.ReplaceAll(strings.TrimSpace(cmd.Example), "\n  ", "\n"))
		}
		writeFlags(page, cmd.LocalNonPersistentFlags())
	}
	if *update {
		must(0, os.WriteFile(top+"docs/cli.md", page.Bytes(), 0o644))
	}
	if !bytes.Equal(must(os.ReadFile(top+"docs/cli.md")), page.Bytes()) {
		t.Error("docs/cli.md is out of date; run make reference")
	}
}

// writeContents writes a table of commands for each group of the help, and returns the commands in that order.
func writeContents(page *bytes.Buffer, root *cobra.Command) (all []*cobra.Command) {
	for _, group := range append(root.Groups(), &cobra.Group{Title: "Other commands"}) {
		var commands []*cobra.Command
		for _, cmd := range root.Commands() {
			if cmd.GroupID != group.ID || cmd.Hidden {
				continue
			}
			if takesArgs := strings.Contains(cmd.Use, " "); takesArgs || !cmd.HasSubCommands() {
				commands = append(commands, cmd)
			}
			commands = append(commands, cmd.Commands()...)
		}
		fmt.Fprintf(page, "\n**%s**\n\n| Command | What it does |\n|---|---|\n", strings.TrimSuffix(group.Title, ":"))
		for _, cmd := range commands {
			path := cmd.CommandPath()
			fmt.Fprintf(page, "| [%s](#%s) | %s |\n", strings.TrimPrefix(path, "fednode "), strings.ReplaceAll(path, " ", "-"), cmd.Short)
		}
		all = append(all, commands...)
	}
	return all
}

func asMarkdown(help string) string {
	help = regexp.MustCompile(`--[a-z0-9-]+|FEDNODE_[A-Z0-9_]+`).ReplaceAllString(help, "`$0`")
	return strings.NewReplacer("*", `\*`, "<", `\<`, "|", `\|`).Replace(help)
}

func writeFlags(page *bytes.Buffer, flags *pflag.FlagSet) {
	if flags.HasFlags() {
		page.WriteString("\n| Flag | Meaning |\n|---|---|\n")
	}
	flags.VisitAll(func(f *pflag.Flag) {
		value, usage := pflag.UnquoteUsage(f)
		usage = asMarkdown(usage)
		if !slices.Contains([]string{"", "0", "false", "[]"}, f.DefValue) {
			usage += " (default `" + f.DefValue + "`)"
		}
		fmt.Fprintf(page, "| `%s` | %s |\n", strings.TrimSpace("--"+f.Name+" "+strings.ToUpper(value)), usage)
	})
}

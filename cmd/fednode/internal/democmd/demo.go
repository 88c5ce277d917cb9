package democmd

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/demo"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

func Demo(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch three nodes peer, prove, refuse a takeover and outlive a stolen key",
		Long: `Watch three nodes peer, prove, refuse a takeover and outlive a stolen key.

It starts them on loopback, in a temporary folder, and runs real commands on
them. It then leaves them running, each with its explorer, until Ctrl-C, and
removes the folder.`,
		Args: cmdline.WantArgs,
	}
	once := cmd.Flags().Bool("once", false, "exit at the end of the story")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
		defer stop()
		self, err := os.Executable()
		if err != nil {
			return err
		}
		stage, err := demo.Start(ctx, self, narrator{out})
		if err == nil {
			defer func() { err = errors.Join(err, stage.Close()) }()
			err = stage.Play(ctx)
		}
		if ctx.Err() != nil {
			return errors.New("the demo was interrupted")
		}
		if err == nil && !*once {
			keepRunning(ctx, out, stage)
		}
		return err
	}
	return cmd
}

func keepRunning(ctx context.Context, out *output.Printer, stage *demo.Stage) {
	explorer := stage.Explorer()
	output.Emit(out, struct {
		Explorer string `json:"explorer"`
		Folder   string `json:"folder"`
	}{explorer, stage.Dir})
	out.Linef("")
	out.Linef("The nodes are still running. Your browser can check all this for itself:")
	out.Field("explorer", "%s", explorer)
	out.Field("folder", "%s, where the commands above work", stage.Dir)
	out.Linef("Ctrl-C stops them, and removes the folder.")
	if out.Err == nil {
		<-ctx.Done()
	}
}

type narrator struct{ *output.Printer }

func (n narrator) Chapter(title, text string) {
	n.Linef("")
	if title != "" {
		n.Heading(title)
	}
	for line := range strings.SplitSeq(text, "\n") {
		n.Linef("%s", line)
	}
	output.Emit(n.Printer, struct {
		Chapter string `json:"chapter"`
		Text    string `json:"text"`
	}{title, strings.ReplaceAll(text, "\n", " ")})
}

func (n narrator) Command(args, lines []string) {
	command := (&output.Printer{Program: "fednode"}).Command(args...)
	n.Linef("  $ %s", command)
	for _, line := range lines {
		n.Linef("    %s", line)
	}
	output.Emit(n.Printer, struct {
		Command string   `json:"command"`
		Output  []string `json:"output"`
	}{command, lines})
}

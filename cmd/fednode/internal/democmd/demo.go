package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/demo"
)

func demoCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch three nodes peer, prove, refuse a takeover and outlive a stolen key",
		Long: `Watch three nodes peer, prove, refuse a takeover and outlive a stolen key.

It starts them on loopback, in a temporary folder, and runs real commands on
them. It then leaves them running, each with its explorer, until Ctrl-C, and
removes the folder.`,
		Args: wantArgs,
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
			linger(ctx, out, stage)
		}
		return err
	}
	return cmd
}

func linger(ctx context.Context, out *output, stage *demo.Stage) {
	explorer := stage.Explorer()
	emit(out, struct {
		Explorer string `json:"explorer"`
		Folder   string `json:"folder"`
	}{explorer, stage.Dir})
	out.linef("")
	out.linef("The nodes are still running. Your browser can check all this for itself:")
	out.field("explorer", "%s", explorer)
	out.field("folder", "%s, where the commands above work", stage.Dir)
	out.linef("Ctrl-C stops them, and removes the folder.")
	if out.err == nil {
		<-ctx.Done()
	}
}

type narrator struct{ *output }

func (n narrator) Chapter(title, text string) {
	n.linef("")
	if title != "" {
		n.heading(title)
	}
	for line := range strings.SplitSeq(text, "\n") {
		n.linef("%s", line)
	}
	emit(n.output, struct {
		Chapter string `json:"chapter"`
		Text    string `json:"text"`
	}{title, strings.ReplaceAll(text, "\n", " ")})
}

func (n narrator) Command(args, lines []string) {
	command := (&output{program: "fednode"}).command(args...)
	n.linef("  $ %s", command)
	for _, line := range lines {
		n.linef("    %s", line)
	}
	emit(n.output, struct {
		Command string   `json:"command"`
		Output  []string `json:"output"`
	}{command, lines})
}

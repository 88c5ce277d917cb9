package democmd

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/bench"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/logging"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

// leastAuthorities gives each stage of a run something to do.
const leastAuthorities = 100

func Bench(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure a node of its own against the limits of this machine",
		Long: `Measure a node of its own against the limits of this machine.

It starts two nodes with the default settings, on loopback and in a temporary
folder, and drives them over HTTP with distinct manifests of three entities. A
full run takes a few minutes, 2 GB of disk and 3 GB of memory. Run nothing else
beside it. The targets are those of a run with the default flags.`,
		Args: cmdline.WantArgs,
	}
	cfg, round := bench.Config{Progress: out.Notef}, cmdline.Span(250*time.Millisecond)
	flags := cmd.Flags()
	flags.IntVar(&cfg.Authorities, "authorities", 1_000_000, "how many to publish")
	flags.IntVar(&cfg.Connections, "connections", 4096, "how many to publish over")
	flags.Var(&round, "round", "length of each timed stretch of reads")
	parent := flags.String("dir", "", "`folder` on the disk to measure (default: the temporary one)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cfg.Authorities < leastAuthorities || cfg.Connections < 1 {
			return failure.Usagef("want at least %d --authorities, and one connection", leastAuthorities)
		}
		if cfg.Program, err = os.Executable(); err != nil {
			return err
		}
		if cfg.Dir, err = os.MkdirTemp(*parent, "fednode-bench-"); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(cfg.Dir)) }()
		cfg.Round = time.Duration(round)
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		logging.New(out, 0) // for Tessera's own lines
		results, err := bench.Run(ctx, cfg)
		printBench(out, cfg, results)
		if ctx.Err() != nil {
			return errors.New("the run was interrupted")
		}
		if errors.Is(err, syscall.EMFILE) {
			return failure.WithHint(err, "raise the limit on open files, or give fewer --connections")
		}
		return err
	}
	return cmd
}

func printBench(out *output.Printer, cfg bench.Config, results []bench.Result) {
	const row = "%-38s %8s %6s %5s  %-7s %s"
	out.Linef("%d authorities over %d connections, on %d cores of %s/%s", cfg.Authorities, cfg.Connections, runtime.GOMAXPROCS(0), runtime.GOOS, runtime.GOARCH)
	out.Linef(row, "MEASURE", "RESULT", "MUST", "AIM", "REACHES", "MEASURED")
	for _, r := range results {
		reaches, measured := "NEITHER", figure(r.Measured)+r.Unit
		if r.Reaches(r.Aim) {
			reaches = "aim"
		} else if r.Reaches(r.Must) {
			reaches = "must"
		}
		if r.Limit != 0 {
			measured += " against " + figure(r.Limit) + r.Unit
		}
		out.Linef(row, r.Name, figure(r.Value), figure(r.Must), figure(r.Aim), reaches, measured)
		output.Emit(out, r)
	}
}

// figure keeps three digits, or all those before the point.
func figure(x float64) string {
	if x >= 100 {
		return fmt.Sprintf("%.0f", x)
	}
	return fmt.Sprintf("%.3g", x)
}

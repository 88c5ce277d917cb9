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

// leastAuthorities is the smallest run in which every stage has work to do.
const leastAuthorities = 100

// Bench returns the bench command.
func Bench(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Benchmark a temporary node on this machine",
		Long: `Benchmark a temporary node on this machine.

The command starts two nodes with default settings, on loopback and in a
temporary folder. It sends them HTTP requests, using distinct manifests of three
entities each. Most results are ratios to a baseline measured in the same run,
such as a bare HTTP handler.

A full run takes a few minutes, 2 GB of disk and 3 GB of memory. Run nothing
else at the same time. The MUST and AIM columns are the targets for a run with
the default flags.`,
		Args: cmdline.WantArgs,
	}
	cfg, round := bench.Config{Progress: out.Notef}, cmdline.Span(250*time.Millisecond)
	flags := cmd.Flags()
	flags.IntVar(&cfg.Authorities, "authorities", 1_000_000, "number of authorities to publish")
	flags.IntVar(&cfg.Connections, "connections", 4096, "number of concurrent connections to publish over")
	flags.Var(&round, "round", "duration of each timed round of reads")
	parent := flags.String("dir", "", "`folder` on the disk to measure (default: the system's temporary folder)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cfg.Authorities < leastAuthorities || cfg.Connections < 1 {
			return failure.Usagef("want at least %d --authorities, and at least 1 for --connections", leastAuthorities)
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
		logging.New(out, 0) // routes Tessera's log messages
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
	out.Linef("%d authorities over %d connections, on %d cores of %s/%s",
		cfg.Authorities, cfg.Connections, runtime.GOMAXPROCS(0), runtime.GOOS, runtime.GOARCH)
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

// figure formats x with three significant digits, or as a whole number from 100 up.
func figure(x float64) string {
	if x >= 100 {
		return fmt.Sprintf("%.0f", x)
	}
	return fmt.Sprintf("%.3g", x)
}

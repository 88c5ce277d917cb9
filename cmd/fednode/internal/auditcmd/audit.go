package main

import (
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/tlog/proof"
)

func auditCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit URL|FOLDER",
		Short: "Replay a node's whole log, and trust nothing but its key",
		Long: `Replay a node's whole log, and trust nothing but its key.

It recomputes the signed root from the tiles, checks every document against the
rules, and recomputes every root of the lookup tree. The next run checks that
the log has only grown, and goes on from there. FOLDER is a backup, or the data
folder of a node that is stopped.

Each finding names an entry and a rule, and makes the exit status 1.`,
		Example: "  fednode audit https://node.example.org --vkey node.example.org/log+1f2e3d4c+AQ…",
		Args:    wantArgs,
	}
	var cfg audit.Config
	t, flags := &target{cmd: cmd}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&cfg.VKey, "vkey", "", "the log's `key`, from a source that you trust")
	flags.StringVar(&t.state, "state", "", "`file` or folder to keep the state in (default: for a URL, fednode in the user's configuration folder)")
	flags.BoolVar(&cfg.Full, "full", false, "replay from the first entry, to see that old documents are still given")
	t.witnesses.add(cmd)
	flags.StringVar(&t.ca, "tls-ca", "", caUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := configureAudit(&cfg, t, args[0]); err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		bar := newProgressBar(out)
		cfg.Progress = bar.update
		start := time.Now()
		report, err := audit.Run(ctx, cfg)
		if bar.clear(); ctx.Err() != nil {
			err = fmt.Errorf("the audit was interrupted at entry %d", report.To)
		}
		if err == nil || report.Findings != nil {
			printAudit(out, cfg, report, time.Since(start))
		}
		if err == nil && report.Findings != nil {
			return errReported
		}
		return err
	}
	return cmd
}

func configureAudit(cfg *audit.Config, t *target, source string) (err error) {
	if cfg.VKey = strings.TrimSpace(cfg.VKey); cfg.VKey == "" {
		return usagef("--vkey is needed: an audit takes nothing on the node's word; its operator gets the key from fednode node show")
	}
	if _, err := proof.NewVerifier(cfg.VKey); err != nil {
		return usagef("--vkey: %w", err)
	}
	if _, err := t.witnesses.quorum(); err != nil {
		return err
	}
	cfg.Witnesses, cfg.Quorum = t.witnesses.keys, t.witnesses.needed
	if info, err := os.Stat(source); err == nil && info.IsDir() {
		// A backup is older than the live log, and would seem to have shrunk.
		if cfg.Dir = source; !t.cmd.Flags().Changed("state") {
			return nil
		}
	} else if cfg.URL, err = syntax.NodeURL(source); err != nil {
		return usagef("%q is neither a folder nor a node's URL, such as https://node.example.org", source)
	}
	if cfg.StateFile, err = t.stateFile(cfg.VKey, ".audit"); err != nil {
		return err
	}
	cfg.Transport, err = t.transport("")
	return err
}

func printAudit(out *output, cfg audit.Config, r audit.Report, took time.Duration) {
	emit(out, struct {
		Passed     bool   `json:"passed"`
		VKey       string `json:"vkey"`
		Checkpoint string `json:"checkpoint"`
		From       uint64 `json:"from"`
		To         uint64 `json:"to"`
		audit.Counts
		Entities     int               `json:"entities"`
		Unindexed    int               `json:"unindexed"`
		Cosignatures []cosignatureJSON `json:"cosignatures,omitempty"`
		Findings     []audit.Finding   `json:"findings"`
	}{r.Findings == nil, cfg.VKey, string(r.Checkpoint.Note), r.From, r.To, r.Counts, r.Entities, r.Unindexed, cosignaturesOf(r.Cosignatures), r.Findings})

	origin := syntax.KeyName(cfg.VKey)
	if r.Findings != nil {
		out.linef("%s FAILED the audit, with %s", origin, count(len(r.Findings), "finding", "findings"))
		for _, f := range r.Findings {
			printFinding(out, f)
		}
		out.linef("%d of its entries were replayed", r.To)
		return
	}
	out.linef("%s passed the audit at size %d", origin, r.To)
	if r.From > 0 {
		out.field("resumed", "at entry %d; the log has only grown since the last audit", r.From)
	}
	if r.Upgraded {
		out.field("upgraded", "the state file was from an earlier fednode, so the entries before that were replayed again too")
	}
	out.field("replayed", "%s in %s", count(int(r.To-r.From), "entry", "entries"), took.Round(time.Millisecond))
	out.field("in all", "%s, %s, %s and %s; %s held", count(int(r.Manifests), "manifest", "manifests"), count(int(r.Recoveries), "recovery", "recoveries"),
		count(int(r.Revocations), "revocation", "revocations"), count(int(r.Roots), "root", "roots"), count(r.Entities, "entity", "entities"))
	if r.Statuses+r.Passports+r.Anchors > 0 {
		out.field("also", "%s, %s, %s", count(int(r.Statuses), "status statement", "status statements"), count(int(r.Anchors), "anchor", "anchors"),
			count(int(r.Passports), "passport revocation", "passport revocations"))
	}
	if r.Grants+r.Suspensions > 0 {
		out.field("also", "%s of withheld entities, %s", count(int(r.Grants), "grant", "grants"), count(int(r.Suspensions), "suspension", "suspensions"))
	}
	for _, c := range r.Cosignatures {
		out.field("cosigned", "at size %d by %s, at %s; verified", r.Witnessed.Size, c.Name, when(c.Time))
	}
	printUnaudited(out, r)
}

func printFinding(out *output, f audit.Finding) {
	out.linef("  entry %d breaks the rule %s: %s", f.Index, f.Rule, f.Detail)
	for _, note := range f.Checkpoints {
		for line := range strings.Lines(note) {
			out.linef("    | %s", strings.TrimSuffix(line, "\n"))
		}
	}
	if !f.Signed {
		out.linef("    (the log has not signed this fault, so whatever carried or stored the data could have caused it)")
	}
}

func printUnaudited(out *output, r audit.Report) {
	note := func(applies bool, format string, args ...any) {
		if applies {
			out.field("not checked", format, args...)
		}
	}
	note(r.Cosignatures == nil, "whether others are shown the same log; give --witness")
	note(r.Retirements > 0, "whether the operator was right to retire %s", count(int(r.Retirements), "authority", "authorities"))
	note(r.Unknown > 0, "%s of types that this version does not know", count(int(r.Unknown), "entry", "entries"))
	note(r.Roots == 0, "lookups, since the log has no roots")
	note(r.Roots > 0 && r.Unindexed > 0, "the root of the last %s, which was not logged yet", count(r.Unindexed, "change", "changes"))
}

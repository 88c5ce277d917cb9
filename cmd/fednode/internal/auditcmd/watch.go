package auditcmd

import (
	"cmp"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/audit/watch"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/registry/rules"
)

func Watch(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch ENTITY_OR_PREFIX...",
		Short: "Follow nodes, and report every change to some entities",
		Long: `Follow nodes, and report every change to some entities.

An argument covers that URI and those below it, and '*' covers all. Alerts are
for new keys, changed lists of entities, revocations, coming expiry, nodes that
disagree and nodes that fail. The same command later goes on from where it was
stopped, and loses no alert. With --json, each alert is a line.

A node can hide changes by showing an old copy of its log. With --witness and
--max-age that raises an alert too, and makes --once exit 1.`,
		Example: "  fednode watch https://example.org --node https://a.example --node https://b.example --webhook https://hooks.example/T0/B0",
		Args:    cmdline.WantArgs,
	}
	var cfg watch.Config
	var nodes, vkeys []string
	expiry, grace := cmdline.Span(watch.DefaultExpiry), cmdline.Span(watch.DefaultGrace)
	t, flags := &connect.Target{Cmd: cmd}, cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&nodes, "node", nil, "`URL` of a node; may be repeated")
	flags.StringArrayVar(&vkeys, "vkey", nil, "the log `key` of each --node, in the same order (default: the first seen)")
	flags.StringVar(&t.Data, "data", connect.DefaultData, connect.DataUsage)
	flags.StringVar(&cfg.Webhook, "webhook", "", "also post each alert to this `URL`, until it is accepted")
	flags.StringVar(&t.State, "state", "", "`file` or folder to keep the state in (default: fednode in the user's configuration folder)")
	flags.BoolVar(&cfg.Once, "once", false, "catch up and exit, as from a timer")
	flags.BoolVar(&cfg.FromStart, "from-start", false, "on a first run, report the whole past and not a summary")
	flags.Var(&expiry, "expiry", "how long before a manifest expires to say so")
	flags.Var(&grace, "grace", "how long nodes may disagree, be out of reach or await cosignatures, before that is reported")
	t.Witnesses.Add(cmd)
	flags.Var(&t.MaxAge, "max-age", connect.MaxAgeUsage)
	flags.StringVar(&t.CA, "tls-ca", "", connect.CAUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		for _, prefix := range args {
			if err := rules.CheckPrefix(prefix); err != nil {
				return failure.Usagef("the entity or prefix %w", err)
			}
		}
		if t.MaxAge != 0 && len(t.Witnesses.Keys) == 0 {
			return failure.Usagef("--max-age needs --witness KEY")
		}
		// A variable can hold several, as none has white space in it.
		if cfg.Nodes, err = watchedNodes(*t, strings.Fields(strings.Join(nodes, " ")), strings.Fields(strings.Join(vkeys, " "))); err != nil {
			return err
		}
		// Another list of nodes shares the file, which keeps each node's place apart.
		if cfg.StateFile, err = t.StateFile(strings.Join(slices.Sorted(slices.Values(args)), " "), ".watch"); err != nil {
			return err
		}
		if cfg.Transport, err = t.Transport(""); err != nil {
			return err
		}
		cfg.Prefixes, cfg.Expiry, cfg.Grace = args, time.Duration(expiry), time.Duration(grace)
		cfg.Report = func(a watch.Alert) error { printAlert(out, a); return out.Err }
		cfg.Warn = func(err error) { out.Notef("warning: %v; trying again until it accepts", err) }
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		if !cfg.Once {
			out.Notef("watching at %s; the state is in %s", output.Count(len(cfg.Nodes), "node", "nodes"), cfg.StateFile)
		}
		return watch.Run(ctx, cfg)
	}
	return cmd
}

// watchedNodes returns the nodes at urls or, with none, the one in the data folder.
func watchedNodes(t connect.Target, urls, vkeys []string) (nodes []watch.Node, err error) {
	if len(vkeys) > 0 && len(vkeys) != max(1, len(urls)) {
		return nil, failure.Usagef("give one --vkey for each --node, or none")
	}
	if len(urls) > 0 && t.Cmd.Flags().Changed("data") {
		return nil, failure.Usagef("--data and --node exclude each other; give the local node's URL as one more --node")
	}
	if !t.IsStateFolder() {
		t.State = ""
	}
	for i := range max(1, len(urls)) {
		name, _ := filepath.Abs(t.Data) // it fails only where the folder cannot be found either
		if t.Node = ""; len(urls) > 0 {
			t.Node, name = urls[i], strings.TrimRight(urls[i], "/")
		}
		if len(vkeys) > 0 {
			t.VKey = vkeys[i]
		}
		if slices.ContainsFunc(nodes, func(n watch.Node) bool { return n.Name == name }) {
			return nil, failure.Usagef("--node %s is given twice", name)
		}
		cfg, err := t.Config()
		if err != nil {
			return nil, err
		}
		c, err := client.New(cfg)
		if err != nil {
			return nil, failure.Usage(err)
		}
		nodes = append(nodes, watch.Node{Name: name, Reader: c})
	}
	return nodes, nil
}

func printAlert(out *output.Printer, a watch.Alert) {
	output.Emit(out, a)
	line := fmt.Sprintf("%s %-16s", output.Time(a.Time), a.Kind)
	if subject := cmp.Or(a.Authority, a.Node); subject != "" {
		line += " " + subject + ":"
	}
	if line += " " + a.Detail; a.LogIndex != nil {
		line += fmt.Sprintf(" (entry %d at %s)", *a.LogIndex, a.Node)
	} else if a.Authority != "" && a.Node != "" {
		line += " (at " + a.Node + ")"
	}
	out.Linef("%s", line)
}

package main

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
	"github.com/fednode/fednode/registry/rules"
)

func watchCommand(out *output) *cobra.Command {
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
		Args:    wantArgs,
	}
	var cfg watch.Config
	var nodes, vkeys []string
	expiry, grace := span(watch.DefaultExpiry), span(watch.DefaultGrace)
	t, flags := &target{cmd: cmd}, cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&nodes, "node", nil, "`URL` of a node; may be repeated")
	flags.StringArrayVar(&vkeys, "vkey", nil, "the log `key` of each --node, in the same order (default: the first seen)")
	flags.StringVar(&t.data, "data", defaultData, dataUsage)
	flags.StringVar(&cfg.Webhook, "webhook", "", "also post each alert to this `URL`, until it is accepted")
	flags.StringVar(&t.state, "state", "", "`file` or folder to keep the state in (default: fednode in the user's configuration folder)")
	flags.BoolVar(&cfg.Once, "once", false, "catch up and exit, as from a timer")
	flags.BoolVar(&cfg.FromStart, "from-start", false, "on a first run, report the whole past and not a summary")
	flags.Var(&expiry, "expiry", "how long before a manifest expires to say so")
	flags.Var(&grace, "grace", "how long nodes may disagree, be out of reach or await cosignatures, before that is reported")
	t.witnesses.add(cmd)
	flags.Var(&t.maxAge, "max-age", maxAgeUsage)
	flags.StringVar(&t.ca, "tls-ca", "", caUsage)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		for _, prefix := range args {
			if err := rules.CheckPrefix(prefix); err != nil {
				return usagef("the entity or prefix %w", err)
			}
		}
		if t.maxAge != 0 && len(t.witnesses.keys) == 0 {
			return usagef("--max-age needs --witness KEY")
		}
		// A variable can hold several, as none has white space in it.
		if cfg.Nodes, err = watchedNodes(*t, strings.Fields(strings.Join(nodes, " ")), strings.Fields(strings.Join(vkeys, " "))); err != nil {
			return err
		}
		// Another list of nodes shares the file, which keeps each node's place apart.
		if cfg.StateFile, err = t.stateFile(strings.Join(slices.Sorted(slices.Values(args)), " "), ".watch"); err != nil {
			return err
		}
		if cfg.Transport, err = t.transport(""); err != nil {
			return err
		}
		cfg.Prefixes, cfg.Expiry, cfg.Grace = args, time.Duration(expiry), time.Duration(grace)
		cfg.Report = func(a watch.Alert) error { printAlert(out, a); return out.err }
		cfg.Warn = func(err error) { out.notef("warning: %v; trying again until it accepts", err) }
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		if !cfg.Once {
			out.notef("watching at %s; the state is in %s", count(len(cfg.Nodes), "node", "nodes"), cfg.StateFile)
		}
		return watch.Run(ctx, cfg)
	}
	return cmd
}

// watchedNodes returns the nodes at urls or, with none, the one in the data folder.
func watchedNodes(t target, urls, vkeys []string) (nodes []watch.Node, err error) {
	if len(vkeys) > 0 && len(vkeys) != max(1, len(urls)) {
		return nil, usagef("give one --vkey for each --node, or none")
	}
	if len(urls) > 0 && t.cmd.Flags().Changed("data") {
		return nil, usagef("--data and --node exclude each other; give the local node's URL as one more --node")
	}
	if !t.isStateFolder() {
		t.state = ""
	}
	for i := range max(1, len(urls)) {
		name, _ := filepath.Abs(t.data) // it fails only where the folder cannot be found either
		if t.node = ""; len(urls) > 0 {
			t.node, name = urls[i], strings.TrimRight(urls[i], "/")
		}
		if len(vkeys) > 0 {
			t.vkey = vkeys[i]
		}
		if slices.ContainsFunc(nodes, func(n watch.Node) bool { return n.Name == name }) {
			return nil, usagef("--node %s is given twice", name)
		}
		cfg, err := t.config()
		if err != nil {
			return nil, err
		}
		c, err := client.New(cfg)
		if err != nil {
			return nil, usageError{err}
		}
		nodes = append(nodes, watch.Node{Name: name, Reader: c})
	}
	return nodes, nil
}

func printAlert(out *output, a watch.Alert) {
	emit(out, a)
	line := fmt.Sprintf("%s %-16s", when(a.Time), a.Kind)
	if subject := cmp.Or(a.Authority, a.Node); subject != "" {
		line += " " + subject + ":"
	}
	if line += " " + a.Detail; a.LogIndex != nil {
		line += fmt.Sprintf(" (entry %d at %s)", *a.LogIndex, a.Node)
	} else if a.Authority != "" && a.Node != "" {
		line += " (at " + a.Node + ")"
	}
	out.linef("%s", line)
}

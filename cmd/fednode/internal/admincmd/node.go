package main

import (
	"github.com/spf13/cobra"

	"github.com/fednode/fednode/internal/edkey"
)

func nodeCommand(out *output) *cobra.Command {
	return group("node", "Manage a running node", nodeShowCommand(out), nodeRotateCommand(out))
}

func nodeShowCommand(out *output) *cobra.Command {
	show := &cobra.Command{Use: "show", Short: "Show the fingerprint and the keys that others need of a node", Args: wantArgs}
	t := addTarget(show, reading)
	show.RunE = func(cmd *cobra.Command, _ []string) error {
		c, node, err := t.connectUM(out)
		if err != nil {
			return err
		}
		// The rest is worth showing even for a node that cannot prove its key just now.
		did, err := c.DID(cmd.Context())
		if err != nil {
			out.notef("warning: the node's DID is not proved: %v", err)
		}
		if s, err := c.Status(cmd.Context()); err == nil && s.IdentityProblem != "" {
			out.notef("warning: this fingerprint may not be the node's own; see fednode status before you give it to anyone")
		}
		out.linef("%s", node.ID)
		out.field("url", "%s", node.URL)
		out.field("fingerprint", "%s", node.Fingerprint)
		out.field("log key", "%s", node.VKey)
		out.field("witness key", "%s", node.WitnessVKey)
		out.field("did", "%s", did)
		out.field("a peer runs", "%s", peerAddCommand(node))
		emit(out, struct {
			ID          string `json:"node_id"`
			URL         string `json:"node_url"`
			Fingerprint string `json:"fingerprint"`
			VKey        string `json:"vkey"`
			WitnessVKey string `json:"witness_vkey"`
			DID         string `json:"did,omitzero"`
		}{node.ID, node.URL, node.Fingerprint, node.VKey, node.WitnessVKey, did})
		return nil
	}
	return show
}

func nodeRotateCommand(out *output) *cobra.Command {
	rotate := &cobra.Command{
		Use:   "rotate",
		Short: "Move the running node to a new identity key",
		Long: `Move the running node to a new identity key.

The node logs a manifest with a link from the old key. Its log key stays, so
pins and proofs remain good, and its peers follow the change by themselves.

If someone else has used the old key, add --reset. The node then retires its own
id and starts a new chain with no link from the old key. Each peer's operator
must run "fednode peer add" with the new fingerprint.`,
		Args: wantArgs,
	}
	t := addTarget(rotate, writing)
	reset := rotate.Flags().Bool("reset", false, "start a new chain of keys, which each peer's operator must approve")
	rotate.RunE = func(cmd *cobra.Command, _ []string) error {
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		change, done := c.RotateNodeKey, "rotated the node's identity key"
		if *reset {
			change, done = c.ResetNodeKey, "reset the node's identity: retired the old chain of keys, and started a new one"
		}
		record, err := change(cmd.Context())
		if err != nil {
			return err
		}
		out.linef("%s", done)
		describeManifest(out, record.Manifest)
		describeProof(out, "published", record)
		if *reset {
			node.Fingerprint = edkey.Fingerprint(record.Manifest.Key().Public)
			out.field("fingerprint", "%s", node.Fingerprint)
			out.field("next", "each peer's operator runs: fednode peer add %s --fingerprint %s", shellWord(node.URL), node.Fingerprint)
		}
		emit(out, resultOf(record.Manifest).withProof(record, node))
		return nil
	}
	return rotate
}

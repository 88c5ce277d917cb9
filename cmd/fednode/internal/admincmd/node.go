package admincmd

import (
	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/edkey"
)

func Node(out *output.Printer) *cobra.Command {
	return cmdline.Parent("node", "Manage a running node", nodeShowCommand(out), nodeRotateCommand(out))
}

func nodeShowCommand(out *output.Printer) *cobra.Command {
	show := &cobra.Command{Use: "show", Short: "Show the fingerprint and the keys that others need of a node", Args: cmdline.WantArgs}
	t := connect.AddTarget(show, connect.Reading)
	show.RunE = func(cmd *cobra.Command, _ []string) error {
		c, node, err := t.ConnectUM(out)
		if err != nil {
			return err
		}
		// The rest is worth showing even for a node that cannot prove its key just now.
		did, err := c.DID(cmd.Context())
		if err != nil {
			out.Notef("warning: the node's DID is not proved: %v", err)
		}
		if s, err := c.Status(cmd.Context()); err == nil && s.IdentityProblem != "" {
			out.Notef("warning: this fingerprint may not be the node's own; see fednode status before you give it to anyone")
		}
		out.Linef("%s", node.ID)
		out.Field("url", "%s", node.URL)
		out.Field("fingerprint", "%s", node.Fingerprint)
		out.Field("log key", "%s", node.VKey)
		out.Field("witness key", "%s", node.WitnessVKey)
		out.Field("did", "%s", did)
		out.Field("a peer runs", "%s", describe.PeerAddCommand(node))
		output.Emit(out, struct {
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

func nodeRotateCommand(out *output.Printer) *cobra.Command {
	rotate := &cobra.Command{
		Use:   "rotate",
		Short: "Move the running node to a new identity key",
		Long: `Move the running node to a new identity key.

The node logs a manifest with a link from the old key. Its log key stays, so
pins and proofs remain good, and its peers follow the change by themselves.

If someone else has used the old key, add --reset. The node then retires its own
id and starts a new chain with no link from the old key. Each peer's operator
must run "fednode peer add" with the new fingerprint.`,
		Args: cmdline.WantArgs,
	}
	t := connect.AddTarget(rotate, connect.Writing)
	reset := rotate.Flags().Bool("reset", false, "start a new chain of keys, which each peer's operator must approve")
	rotate.RunE = func(cmd *cobra.Command, _ []string) error {
		c, node, err := t.Connect(out)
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
		out.Linef("%s", done)
		describe.Manifest(out, record.Manifest)
		describe.Proof(out, "published", record)
		if *reset {
			node.Fingerprint = edkey.Fingerprint(record.Manifest.Key().Public)
			out.Field("fingerprint", "%s", node.Fingerprint)
			out.Field("next", "each peer's operator runs: fednode peer add %s --fingerprint %s", output.ShellWord(node.URL), node.Fingerprint)
		}
		output.Emit(out, describe.ResultOf(record.Manifest).WithProof(record, node))
		return nil
	}
	return rotate
}

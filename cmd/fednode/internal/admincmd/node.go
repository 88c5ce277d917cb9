// Package admincmd has the commands that inspect and manage a running node: status, node, token,
// authority and conflicts.
package admincmd

import (
	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/edkey"
)

// Node returns the node command and its subcommands.
func Node(out *output.Printer) *cobra.Command {
	return cmdline.Parent("node", "Show a running node's keys, or rotate its identity key", nodeShowCommand(out), nodeRotateCommand(out))
}

func nodeShowCommand(out *output.Printer) *cobra.Command {
	show := &cobra.Command{Use: "show", Short: "Show a node's fingerprint and public keys", Args: cmdline.WantArgs}
	t := connect.AddTarget(show, connect.Reading)
	show.RunE = func(cmd *cobra.Command, _ []string) error {
		c, node, err := t.ConnectUM(out)
		if err != nil {
			return err
		}
		// A failure here is only a warning, because the other fields are still useful.
		did, err := c.DID(cmd.Context())
		if err != nil {
			out.Notef("warning: the node's DID could not be verified: %v", err)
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
		Short: "Move a running node to a new identity key",
		Long: `Move a running node to a new identity key.

The node logs a new manifest for itself, with a rotation link from the old key.
Its peers follow the change automatically. The log key does not change, so
existing pins and proofs stay valid.

If someone else has used the old key, add --reset. The node then retires its own
authority and starts a new key chain, with no link from the old key. Each peer's
operator must then run "fednode peer add" with the new fingerprint.`,
		Args: cmdline.WantArgs,
	}
	t := connect.AddTarget(rotate, connect.Writing)
	reset := rotate.Flags().Bool("reset", false, "start a new key chain, which each peer's operator must approve")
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

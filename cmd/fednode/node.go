package main

import "github.com/spf13/cobra"

func nodeCommand(out *output) *cobra.Command {
	return group("node", "Manage a running node", nodeShowCommand(out), nodeRotateCommand(out))
}

func nodeShowCommand(out *output) *cobra.Command {
	show := &cobra.Command{Use: "show", Short: "Show the fingerprint and the keys that others need of a node", Args: wantArgs}
	t := addTarget(show, reading)
	show.RunE = func(cmd *cobra.Command, _ []string) error {
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		// The rest is worth showing even for a node that cannot prove its key just now.
		did, err := c.DID(cmd.Context())
		if err != nil {
			out.notef("warning: the node's DID is not proved: %v", err)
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
pins and proofs remain good, and its peers follow the change by themselves.`,
		Args: wantArgs,
	}
	t := addTarget(rotate, writing)
	rotate.RunE = func(cmd *cobra.Command, _ []string) error {
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		record, err := c.RotateNodeKey(cmd.Context())
		if err != nil {
			return err
		}
		out.linef("rotated the node's identity key")
		describeManifest(out, record.Manifest)
		describeProof(out, "published", record)
		emit(out, resultOf(record.Manifest).withProof(record, node))
		return nil
	}
	return rotate
}

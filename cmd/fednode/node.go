package main

import "github.com/spf13/cobra"

func nodeCommand(out *output) *cobra.Command {
	rotate := &cobra.Command{
		Use:   "rotate",
		Short: "Move the running node to a new identity key",
		Long: `Move the running node to a new identity key.

The node logs a manifest with a link from the old key. Its log key stays, so
pins and proofs remain good.`,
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
	return group("node", "Manage a running node", rotate)
}

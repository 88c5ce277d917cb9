package main

import (
	"github.com/spf13/cobra"

	"github.com/fednode/fednode/api/client"
)

func resolveCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "resolve ENTITY",
		Short:   "Show which key speaks for an entity, with proof",
		Example: "  fednode resolve https://example.org/agent --node https://node.example.org --save agent.json",
		Args:    wantURIs,
	}
	t := addTarget(cmd, reading)
	t.witnesses.add(cmd)
	save := cmd.Flags().String("save", "", "save the manifest in this `file`, and its proof beside it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		record, err := c.Resolve(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		r := resultOf(record.Manifest).withProof(record, node)
		if r.File = *save; r.File != "" {
			if r.ProofFile, err = saveRecord(r.File, record); err != nil {
				return err
			}
		}
		out.linef("%s", args[0])
		describeManifest(out, record.Manifest)
		describeProof(out, "logged", record)
		out.field("not proven", "that the node has no newer manifest")
		if r.File != "" {
			out.field("saved", "%s and %s", r.File, r.ProofFile)
			out.suggest("check it", append([]string{"verify", r.File, "--proof", r.ProofFile, "--vkey", node.VKey}, t.witnesses.args()...)...)
		}
		emit(out, r)
		return nil
	}
	return cmd
}

func saveRecord(path string, record client.Record) (proofPath string, err error) {
	if err := checkManifestPath(path, record.Manifest); err != nil {
		return "", err
	}
	if err := writeManifest(path, record.Manifest); err != nil {
		return "", err
	}
	return writeProof(path, record.Proof)
}

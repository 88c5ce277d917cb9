package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/api/client"
	"github.com/fednode/fednode/manifest"
)

func resolveCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "resolve ENTITY",
		Short:   "Show which key speaks for an entity, with proof",
		Example: "  fednode resolve https://example.org/agent --node https://node.example.org --save agent.json",
		Args:    wantURIs,
	}
	t := addTarget(cmd, reading)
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
			out.suggest("check it", "verify", r.File, "--proof", r.ProofFile, "--vkey", node.VKey)
		}
		emit(out, r)
		return nil
	}
	return cmd
}

func saveRecord(path string, record client.Record) (proofPath string, err error) {
	if err := writeManifest(path, record.Manifest); err != nil {
		return "", err
	}
	return writeProof(path, record.Proof)
}

func historyCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history ENTITY",
		Short: "Show every manifest that has spoken for an entity, with proofs",
		Args:  wantURIs,
	}
	t := addTarget(cmd, reading)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		records, err := c.History(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		const row = "%-7v %-21s %-17s %s"
		out.linef(row, "ENTRY", "LOGGED", "KEY ID", "CHANGE")
		var events []result
		var before *manifest.Manifest
		for _, r := range records {
			out.linef(row, r.Inclusion.Index, when(r.Inclusion.Entry.Time), r.Manifest.Key().ID, change(args[0], before, r.Manifest))
			events, before = append(events, resultOf(r.Manifest).withProof(r, node)), r.Manifest
		}
		out.linef("Each proof and each change of key is verified. That the node left nothing out is not proven.")
		emit(out, struct {
			Entity string   `json:"entity"`
			Events []result `json:"events"`
		}{args[0], events})
		return nil
	}
	return cmd
}

// change says what m did to entity, given the manifest before it, if any.
func change(entity string, before, m *manifest.Manifest) string {
	switch {
	case !m.Covers(entity):
		return "dropped by " + m.EntityURI()
	case before == nil || before.EntityURI() != m.EntityURI() || !before.Covers(entity):
		return "claimed by " + m.EntityURI()
	}
	var changes []string
	if !m.Key().Equal(before.Key()) {
		changes = append(changes, "rotated from "+before.Key().ID)
	}
	if was, is := before.Entities(), m.Entities(); !slices.Equal(slices.Sorted(slices.Values(was)), slices.Sorted(slices.Values(is))) {
		changes = append(changes, "now lists "+count(len(is), "entity", "entities"))
	}
	if changes == nil {
		return fmt.Sprintf("renewed until %s", when(m.ExpiresAt()))
	}
	return strings.Join(changes, "; ")
}

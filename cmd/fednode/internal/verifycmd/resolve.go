package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
)

func resolveCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "resolve ENTITY",
		Short: "Show which key speaks for an entity, with proof",
		Long: `Show which key speaks for an entity, with proof.

The node must prove that the manifest is the current one, or that there is none,
as of the newest state of its log that it has shown. To keep it from showing an
old state, name witnesses and give --max-age.

The key is pinned in the --state folder. A later answer with another key must
come with a chain of links from that one, a retirement or a hand-over. If the
node reports an open dispute about the entity, that is a warning.`,
		Example: "  fednode resolve https://example.org/agent --node https://node.example.org --save agent.json",
		Args:    wantURIs,
	}
	t := addTarget(cmd, reading)
	t.witnesses.add(cmd)
	cmd.Flags().Var(&t.maxAge, "max-age", maxAgeUsage)
	cmd.Flags().BoolVar(&t.noLookup, "no-lookup", false, "take the node's word that its answer is current, for a node that keeps no lookup tree")
	save := cmd.Flags().String("save", "", "save the manifest in this `file`, and its proof beside it")
	strict := cmd.Flags().Bool("strict", false, "fail if the node reports an open dispute about the entity")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if t.maxAge != 0 && (len(t.witnesses.keys) == 0 || t.noLookup) {
			return usagef("--max-age needs --witness KEY, and cannot go with --no-lookup")
		}
		c, node, err := t.connect(out)
		if err != nil {
			return err
		}
		record, err := resolve(cmd.Context(), c, args[0], t.noLookup)
		if record.Discontinuity != "" {
			out.notef("warning: %s", record.Discontinuity)
		}
		var disputes []disputeJSON
		if err == nil || errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrRevoked) {
			var disputed error
			disputes, disputed = warnOfDisputes(cmd.Context(), t, out, c, args[0], *strict && err == nil)
			err = cmp.Or(err, disputed)
		}
		if err != nil {
			return err
		}
		r := resolution{resultOf(record.Manifest).withProof(record, node), record.Discontinuity, disputes}
		if r.File = *save; r.File != "" {
			if r.ProofFile, err = saveRecord(r.File, record); err != nil {
				return err
			}
		}
		out.linef("%s", args[0])
		describeGrant(out, record.Manifest, record.Inclusion.Entry.Withheld)
		describeProof(out, "logged", record)
		describeCurrency(out, record)
		if r.File != "" {
			out.field("saved", "%s and %s", r.File, r.ProofFile)
			out.suggest("check it", append([]string{"verify", r.File, "--proof", r.ProofFile, "--vkey", node.VKey}, t.witnesses.args()...)...)
		}
		emit(out, r)
		return nil
	}
	return cmd
}

// A resolution is the result of resolve.
type resolution struct {
	result
	Discontinuity string `json:"discontinuity,omitempty"`
	// Disputes are those that the node reports. They are not verified.
	Disputes []disputeJSON `json:"disputes,omitempty"`
}

// A provenError is a refusal that a lookup has proved.
type provenError struct {
	error
	currency client.Currency
}

func (e provenError) Unwrap() error { return e.error }

func resolve(ctx context.Context, c *client.Client, entity string, noLookup bool) (client.Record, error) {
	if noLookup {
		return c.Resolve(ctx, entity)
	}
	answer, err := c.Lookup(ctx, entity)
	switch {
	case errors.Is(err, refusal.BadReply):
		return client.Record{}, withHint(err, "if the node is too old to prove lookups, --no-lookup takes its word; if not, tell its operator")
	case err != nil || answer.Err == nil:
		return answer.Record, err
	case errors.Is(answer.Err, client.ErrNotFound):
		answer.Err = withHint(answer.Err, "URIs match byte for byte, so check the case and any final slash")
	case errors.Is(answer.Err, client.ErrRevoked):
		answer.Err = withHint(answer.Err, "trust nothing that the key has signed; its owner can issue a new manifest with fednode manifest recover")
	}
	return client.Record{Discontinuity: answer.Discontinuity}, provenError{answer.Err, answer.Currency}
}

func describeCurrency(out *output, record client.Record) {
	c := record.Currency
	if c.Size == 0 {
		out.field("not proven", "that the node has no newer manifest")
		return
	}
	out.field("current", "in the log's first %d entries, by its root of %s; lookup verified", c.Size, when(c.Time))
	for _, s := range c.Cosignatures {
		out.field("cosigned", "that root, by %s, at %s; verified", s.Name, when(s.Time))
	}
	if c.Cosignatures == nil && record.Cosignatures != nil {
		out.field("not cosigned", "that root; the witnesses saw this manifest, but not that it is still current")
	}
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

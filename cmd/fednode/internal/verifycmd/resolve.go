package verifycmd

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/refusal"
)

func Resolve(out *output.Printer) *cobra.Command {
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
		Args:    cmdline.WantURIs,
	}
	t := connect.AddTarget(cmd, connect.Reading)
	t.Witnesses.Add(cmd)
	cmd.Flags().Var(&t.MaxAge, "max-age", connect.MaxAgeUsage)
	cmd.Flags().BoolVar(&t.NoLookup, "no-lookup", false, "take the node's word that its answer is current, for a node that keeps no lookup tree")
	save := cmd.Flags().String("save", "", "save the manifest in this `file`, and its proof beside it")
	strict := cmd.Flags().Bool("strict", false, "fail if the node reports an open dispute about the entity")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if t.MaxAge != 0 && (len(t.Witnesses.Keys) == 0 || t.NoLookup) {
			return failure.Usagef("--max-age needs --witness KEY, and cannot go with --no-lookup")
		}
		c, node, err := t.Connect(out)
		if err != nil {
			return err
		}
		record, err := resolve(cmd.Context(), c, args[0], t.NoLookup)
		if record.Discontinuity != "" {
			out.Notef("warning: %s", record.Discontinuity)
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
		r := resolution{describe.ResultOf(record.Manifest).WithProof(record, node), record.Discontinuity, disputes}
		if r.File = *save; r.File != "" {
			if r.ProofFile, err = saveRecord(r.File, record); err != nil {
				return err
			}
		}
		out.Linef("%s", args[0])
		describe.Grant(out, record.Manifest, record.Inclusion.Entry.Withheld)
		describe.Proof(out, "logged", record)
		describeCurrency(out, record)
		if r.File != "" {
			out.Field("saved", "%s and %s", r.File, r.ProofFile)
			out.Suggest("check it", append([]string{"verify", r.File, "--proof", r.ProofFile, "--vkey", node.VKey}, t.Witnesses.Args()...)...)
		}
		output.Emit(out, r)
		return nil
	}
	return cmd
}

// A resolution is the result of resolve.
type resolution struct {
	describe.Result
	Discontinuity string `json:"discontinuity,omitempty"`
	// Disputes are those that the node reports. They are not verified.
	Disputes []disputeJSON `json:"disputes,omitempty"`
}

func resolve(ctx context.Context, c *client.Client, entity string, noLookup bool) (client.Record, error) {
	if noLookup {
		return c.Resolve(ctx, entity)
	}
	answer, err := c.Lookup(ctx, entity)
	switch {
	case errors.Is(err, refusal.BadReply):
		return client.Record{}, failure.WithHint(err, "if the node is too old to prove lookups, --no-lookup takes its word; if not, tell its operator")
	case err != nil || answer.Err == nil:
		return answer.Record, err
	case errors.Is(answer.Err, client.ErrNotFound):
		answer.Err = failure.WithHint(answer.Err, "URIs match byte for byte, so check the case and any final slash")
	case errors.Is(answer.Err, client.ErrRevoked):
		answer.Err = failure.WithHint(answer.Err, "trust nothing that the key has signed; its owner can issue a new manifest with fednode manifest recover")
	}
	return client.Record{Discontinuity: answer.Discontinuity}, failure.Proven(answer.Err, answer.Currency)
}

func describeCurrency(out *output.Printer, record client.Record) {
	c := record.Currency
	if c.Size == 0 {
		out.Field("not proven", "that the node has no newer manifest")
		return
	}
	out.Field("current", "in the log's first %d entries, by its root of %s; lookup verified", c.Size, output.Time(c.Time))
	for _, s := range c.Cosignatures {
		out.Field("cosigned", "that root, by %s, at %s; verified", s.Name, output.Time(s.Time))
	}
	if c.Cosignatures == nil && record.Cosignatures != nil {
		out.Field("not cosigned", "that root; the witnesses saw this manifest, but not that it is still current")
	}
}

func saveRecord(path string, record client.Record) (proofPath string, err error) {
	if err := userfile.CheckManifestPath(path, record.Manifest); err != nil {
		return "", err
	}
	if err := userfile.WriteManifest(path, record.Manifest); err != nil {
		return "", err
	}
	return userfile.WriteProof(path, record.Proof)
}

package umcmd

import (
	"crypto/ecdh"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/manifest/universal"
)

// evaluationFlags are the flags of the commands that evaluate a Universal Manifest.
type evaluationFlags struct {
	context, facetDir   string
	keyFiles, resolvers []string
	sources             *keySources
}

func addEvaluationFlags(cmd *cobra.Command, node connect.Access) *evaluationFlags {
	a, flags := new(evaluationFlags), cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&a.context, "context", "", "JSON `file` with the evaluation context: time, challenge, scope, purpose, trust lists")
	flags.StringArrayVar(&a.keyFiles, "decryption-key", nil,
		"`file` with an Ed25519, X25519 or P-256 private key that decrypts sealed facets; may be repeated")
	flags.StringVar(&a.facetDir, "save-facets", "", "save the content of each processed facet in this `folder`")
	flags.StringArrayVar(&a.resolvers, "resolver", nil, connect.ResolverUsage)
	a.sources = addKeySources(cmd, node)
	return a
}

func (a *evaluationFlags) load(out *output.Printer) (e *universal.Evaluator, c universal.Context, err error) {
	if c, err = readContext(a.context); err != nil {
		return nil, c, err
	}
	e = new(universal.Evaluator)
	if e.DecryptionKeys, err = readDecryptionKeys(a.keyFiles); err != nil {
		return nil, c, err
	}
	if e.Keys, err = a.sources.resolver(out); err != nil {
		return nil, c, err
	}
	e.Status, err = a.sources.statuses(out, a.resolvers)
	return e, c, err
}

// readContext reads the --context file. A mistake in it is a usage error, because the file only
// supplies options, as flags do.
func readContext(path string) (c universal.Context, err error) {
	if path == "" {
		return c, nil
	}
	data, err := userfile.Read(path)
	if err == nil {
		c, err = universal.ParseContext(data)
	}
	if err != nil {
		return c, failure.Usagef("--context %s: %w", path, err)
	}
	return c, nil
}

func readDecryptionKeys(paths []string) (keys []*ecdh.PrivateKey, err error) {
	for _, path := range paths {
		key, err := userfile.ReadAs(path, func(data []byte) (*ecdh.PrivateKey, error) {
			private, err := keyfile.ParseAny(data)
			if err != nil {
				return nil, err
			}
			return universal.DecryptionKey(private)
		})
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func evaluateCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "evaluate FILE",
		Short: "Evaluate a Universal Manifest and print the receipt",
		Long: `Evaluate a Universal Manifest and print the receipt.

The command runs the six evaluation stages of the specification. The receipt is
a JSON document with the result of each check.

Exit status 0 means that the manifest is accepted, but possibly only in part.
Use a facet or a claim only if its own status in the receipt allows that. Exit
status 1 means that the manifest is rejected, or that a file could not be read.`,
		Example: `  fednode um evaluate me.json
  fednode um evaluate shown.json --context context.json --decryption-key clinic.key --save-facets facets
  fednode um evaluate shown.json --anchor --chain receipts.jsonl`,
		Args: cmdline.WantArgs,
	}
	a, n := addEvaluationFlags(cmd, connect.Writing), new(remoteEvaluation)
	flags := cmd.Flags()
	flags.BoolVar(&n.signed, "signed", false, "have the node do the evaluation and sign the receipt; needs a token")
	flags.BoolVar(&n.anchor, "anchor", false, "like --signed, and the node also records the receipt's hash in its log")
	flags.StringVar(&n.chain, "chain", "", "like --signed, and the receipt is linked to the last one in this `file` and appended to it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		data, err := userfile.Read(args[0])
		if err != nil {
			return err
		}
		if n.signed || n.anchor || n.chain != "" {
			return n.evaluate(cmd.Context(), out, a, args[0], data)
		}
		a.sources.target.Access = connect.Reading
		e, c, err := a.load(out)
		if err != nil {
			return err
		}
		result := e.Evaluate(cmd.Context(), data, c)
		receipt, err := ijson.Marshal(result.Receipt)
		if err != nil {
			return err
		}
		out.Document(receipt)
		if r := result.Receipt; r.Outcome == universal.Rejected {
			return rejection(out, args[0], r.Explanation)
		}
		return a.saveFacets(out, result)
	}
	return cmd
}

// rejection reports a rejected manifest on standard error only, so that standard output has nothing
// but the receipt.
func rejection(out *output.Printer, what string, why universal.Explanation) error {
	out.Notef("fednode: %s: rejected: %s (%s)", what, why.Detail, why.Reason)
	return failure.ErrReported
}

func (a *evaluationFlags) saveFacets(out *output.Printer, result universal.Result) error {
	for _, f := range result.Receipt.FacetStatuses {
		entity := result.Entities[f.FacetID]
		if a.facetDir == "" || entity == nil {
			continue
		}
		path := filepath.Join(a.facetDir, safefile.Name(f.FacetID)+".json")
		err := os.MkdirAll(a.facetDir, 0o700)
		if err == nil {
			err = safefile.Replace(path, append(entity, '\n'), 0o600)
		}
		if err != nil {
			out.Notef("fednode: %s: %v", path, err)
			return failure.ErrReported
		}
		out.Notef("saved facet %s as %s", f.FacetID, path)
	}
	return nil
}

package umcmd

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
	"github.com/fednode/fednode/tlog/proof"
)

func explanationIn(signed []byte) (why universal.Explanation) {
	_ = ijson.Unmarshal(signed, &why) // missing members stay empty
	return why
}

// splitReceipts is [receipt.Split], but refuses a file that was cut off at the read limit.
func splitReceipts(data []byte) ([][]byte, error) {
	if len(data) >= userfile.MaxSize {
		return nil, fmt.Errorf("is over the limit of %d bytes; continue the chain in another file", userfile.MaxSize)
	}
	return receipt.Split(data)
}

func verifyReceiptCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify-receipt FILE...",
		Short: "Verify signed receipts offline",
		Long: `Verify signed receipts offline.

The command checks each receipt's signature, the links between the receipts and,
with --vkey, the proofs that they are anchored in a log.

The files together form one chain, in the order given. Each file has one
receipt, a JSON array of receipts, or one receipt on each line. An error names
the first broken link, counting from 0.`,
		Example: `  fednode um verify-receipt receipts.jsonl --evaluator did:key:z6Mk… --vkey "$VKEY"`,
		Args:    cmdline.WantArgs,
	}
	var v receipt.Verifier
	var vkey, subject string
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&v.Evaluator, "evaluator", "", "the `DID` that must have signed the receipts; fednode node show prints a node's DID")
	flags.StringVar(&vkey, "vkey", "", "public `key` of the log in which the receipts are anchored")
	flags.StringVar(&subject, "manifest", "", "`file` with the manifest that the last receipt must be about")
	flags.BoolVar(&v.Partial, "partial", false, "accept a chain whose first receipts are missing")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if vkey != "" {
			log, err := proof.NewVerifier(strings.TrimSpace(vkey))
			if err != nil {
				return failure.Usagef("--vkey: %w", err)
			}
			v.CheckAnchor = umclient.CheckAnchor(log)
		}
		var chain [][]byte
		var sources []string
		for _, path := range args {
			receipts, err := userfile.ReadAs(path, splitReceipts)
			if err != nil {
				return err
			}
			chain, sources = append(chain, receipts...), append(sources, slices.Repeat([]string{path}, len(receipts))...)
		}
		links, err := v.Verify(cmd.Context(), chain...)
		if err != nil {
			return failure.InFile(append(sources, args[0])[len(links)], failure.WithHint(err, "do not trust this receipt or any later one"))
		}
		var report describe.Checks
		if err := checkEvaluated(&report, subject, links[len(links)-1]); err != nil {
			return err
		}
		describeChain(out, report, v, links)
		return nil
	}
	return cmd
}

func checkEvaluated(report *describe.Checks, path string, l receipt.Link) error {
	if path == "" {
		report.Skip("manifest", "whose it is, since anyone can use an id; give the file as --manifest")
		return nil
	}
	data, err := userfile.ReadAs(path, text.Decode)
	if err == nil && receipt.HashOf(data) != l.ManifestHash {
		return failure.InFile(path, fmt.Errorf("is not the manifest that seq %d is about", l.Seq))
	}
	report.Pass("manifest", "seq %d is about %s", l.Seq, path)
	return err
}

func describeChain(out *output.Printer, report describe.Checks, v receipt.Verifier, links []receipt.Link) {
	var anchored, expired int
	first := links[0]
	out.Linef("%s by %s", output.Count(len(links), "valid receipt", "valid receipts"), first.EvaluatorID)
	for _, l := range links {
		remark := ""
		if l.ClockOverridden {
			remark = ", under a clock that an admin had set"
		}
		out.Field(fmt.Sprint("seq ", l.Seq), "%s: %s at %s%s",
			cmp.Or(l.ManifestID, "a document with no id"), l.Outcome, output.Time(l.IssuedAt), remark)
		if l.Anchor != nil {
			anchored++
		}
		if time.Now().After(l.ExpiresAt) {
			expired++
		}
	}
	report.Pass("signature", "each is by a key that the evaluator has authorized")
	report.Pass("chain", "unbroken from seq %d to seq %d", first.Seq, links[len(links)-1].Seq)
	switch {
	case v.CheckAnchor != nil && anchored > 0:
		report.Pass("anchor", "%d of %d are anchored in that log, and their proofs are valid", anchored, len(links))
	case anchored > 0:
		report.Skip("anchor", "%s; give the log's key as --vkey", output.Count(anchored, "receipt has one", "receipts have one"))
	default:
		report.Skip("anchor", "none has one")
	}
	if v.Evaluator == "" {
		report.Skip("evaluator", "that it is one that you trust; give it as --evaluator")
	}
	if expired > 0 {
		report.Skip("current", "%s, and only a record now", output.Count(expired, "has expired", "have expired"))
	}
	report.Skip("end", "whether the chain went on after this")
	report.Print(out)
	output.Emit(out, struct {
		Evaluator string `json:"evaluator"`
		ChainID   string `json:"chain_id"`
		Receipts  int    `json:"receipts"`
		describe.Checks
	}{first.EvaluatorID, first.ChainID, len(links), report})
}

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
	"github.com/fednode/fednode/tlog/proof"
)

// A notary is the flags that have a node do an evaluation.
type notary struct {
	signed, anchor bool
	chain          string
}

func (n *notary) evaluate(ctx context.Context, out *output, a *appraiser, source string, data []byte) (err error) {
	if a.keyFiles != nil || a.resolvers != nil || a.facetDir != "" || a.sources.offline {
		return usagef("the node evaluates by its own means, so --decryption-key, --save-facets, --resolver and --offline do not apply")
	}
	request := umclient.Evaluation{Manifest: data, Anchor: n.anchor}
	if request.Context, err = readContext(a.context); err != nil {
		return err
	}
	var chain [][]byte
	if n.chain != "" {
		if chain, err = readAs(n.chain, splitReceipts); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if len(chain) > 0 {
		request.Previous = chain[len(chain)-1]
	}
	t := a.sources.target
	t.data = cmp.Or(t.data, defaultData)
	c, _, err := t.connectUM(out)
	if err != nil {
		return err
	}
	signed, link, err := c.Evaluate(ctx, request)
	if code := refusal.Of(err); code == refusal.ChainClosed || code == refusal.ChainBroken {
		return inFile(n.chain, withHint(err, "start a new chain in another file"))
	} else if err != nil {
		return err
	}
	if out.document(signed); n.chain != "" {
		if err := receipt.WriteFile(n.chain, append(chain, signed)...); err != nil {
			out.notef("fednode: %s: %v", n.chain, err)
			return errReported
		}
	}
	if link.Outcome == universal.Rejected {
		return rejection(out, source, explanationIn(signed))
	}
	return nil
}

func explanationIn(signed []byte) (why universal.Explanation) {
	_ = ijson.Unmarshal(signed, &why) // what it lacks stays empty
	return why
}

// splitReceipts is [receipt.Split], but refuses a file that was cut off at the read limit.
func splitReceipts(data []byte) ([][]byte, error) {
	if len(data) >= maxFile {
		return nil, fmt.Errorf("is over the limit of %d bytes; a chain may go on in another file", maxFile)
	}
	return receipt.Split(data)
}

func umVerifyReceiptCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify-receipt FILE...",
		Short: "Check signed receipts offline: signature, chain and anchor",
		Long: `Check signed receipts offline: signature, chain and anchor.

The files are one chain, in order. Each has one receipt, an array of them, or
one on each line. A fault names the first broken link, counted from 0.`,
		Example: `  fednode um verify-receipt receipts.jsonl --evaluator did:key:z6Mk… --vkey "$VKEY"`,
		Args:    wantArgs,
	}
	var v receipt.Verifier
	var vkey, subject string
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&v.Evaluator, "evaluator", "", "the `DID` that must have signed, as fednode node show gives it")
	flags.StringVar(&vkey, "vkey", "", "`key` of the log to check anchors against")
	flags.StringVar(&subject, "manifest", "", "`file` of the manifest that the last receipt must be about")
	flags.BoolVar(&v.Partial, "partial", false, "let the chain start after its first receipt")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if vkey != "" {
			log, err := proof.NewVerifier(strings.TrimSpace(vkey))
			if err != nil {
				return usagef("--vkey: %w", err)
			}
			v.CheckAnchor = umclient.CheckAnchor(log)
		}
		var chain [][]byte
		var sources []string
		for _, path := range args {
			receipts, err := readAs(path, splitReceipts)
			if err != nil {
				return err
			}
			chain, sources = append(chain, receipts...), append(sources, slices.Repeat([]string{path}, len(receipts))...)
		}
		links, err := v.Verify(cmd.Context(), chain...)
		if err != nil {
			return inFile(append(sources, args[0])[len(links)], withHint(err, "rely on neither this link nor any after it"))
		}
		var report checks
		if err := checkEvaluated(&report, subject, links[len(links)-1]); err != nil {
			return err
		}
		describeChain(out, report, v, links)
		return nil
	}
	return cmd
}

func checkEvaluated(report *checks, path string, l receipt.Link) error {
	if path == "" {
		report.couldNot("manifest", "whose it is, since anyone can use an id; give the file as --manifest")
		return nil
	}
	data, err := readAs(path, text.Decode)
	if err == nil && receipt.HashOf(data) != l.ManifestHash {
		return inFile(path, fmt.Errorf("is not the manifest that seq %d is about", l.Seq))
	}
	report.did("manifest", "seq %d is about %s", l.Seq, path)
	return err
}

func describeChain(out *output, report checks, v receipt.Verifier, links []receipt.Link) {
	var anchored, expired int
	first := links[0]
	out.linef("%s by %s", count(len(links), "valid receipt", "valid receipts"), first.EvaluatorID)
	for _, l := range links {
		remark := ""
		if l.ClockOverridden {
			remark = ", under a clock that an admin had set"
		}
		out.field(fmt.Sprint("seq ", l.Seq), "%s: %s at %s%s", cmp.Or(l.ManifestID, "a document with no id"), l.Outcome, when(l.IssuedAt), remark)
		if l.Anchor != nil {
			anchored++
		}
		if time.Now().After(l.ExpiresAt) {
			expired++
		}
	}
	report.did("signature", "each is by a key that the evaluator has authorized")
	report.did("chain", "unbroken from seq %d to seq %d", first.Seq, links[len(links)-1].Seq)
	switch {
	case v.CheckAnchor != nil && anchored > 0:
		report.did("anchor", "%d of %d are anchored in that log, and their proofs hold", anchored, len(links))
	case anchored > 0:
		report.couldNot("anchor", "%s; give the log's key as --vkey", count(anchored, "receipt has one", "receipts have one"))
	default:
		report.couldNot("anchor", "none has one")
	}
	if v.Evaluator == "" {
		report.couldNot("evaluator", "that it is one that you trust; give it as --evaluator")
	}
	if expired > 0 {
		report.couldNot("current", "%s, and only a record now", count(expired, "has expired", "have expired"))
	}
	report.couldNot("end", "whether the chain went on after this")
	report.print(out)
	emit(out, struct {
		Evaluator string `json:"evaluator"`
		ChainID   string `json:"chain_id"`
		Receipts  int    `json:"receipts"`
		checks
	}{first.EvaluatorID, first.ChainID, len(links), report})
}

package umcmd

import (
	"cmp"
	"context"
	"errors"
	"io/fs"

	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
)

// A remoteEvaluation has the flags that make a node do the evaluation and sign the receipt.
type remoteEvaluation struct {
	signed, anchor bool
	chain          string
}

func (n *remoteEvaluation) evaluate(ctx context.Context, out *output.Printer, a *evaluationFlags, source string, data []byte) (err error) {
	if a.keyFiles != nil || a.resolvers != nil || a.facetDir != "" || a.sources.offline {
		return failure.Usagef("the node does the evaluation with its own settings, " +
			"so --decryption-key, --save-facets, --resolver and --offline do not apply")
	}
	request := umclient.Evaluation{Manifest: data, Anchor: n.anchor}
	if request.Context, err = readContext(a.context); err != nil {
		return err
	}
	var chain [][]byte
	if n.chain != "" {
		if chain, err = userfile.ReadAs(n.chain, splitReceipts); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	if len(chain) > 0 {
		request.Previous = chain[len(chain)-1]
	}
	t := a.sources.target
	t.Data = cmp.Or(t.Data, connect.DefaultData)
	c, _, err := t.ConnectUM(out)
	if err != nil {
		return err
	}
	signed, link, err := c.Evaluate(ctx, request)
	if code := refusal.Of(err); code == refusal.ChainClosed || code == refusal.ChainBroken {
		return failure.InFile(n.chain, failure.WithHint(err, "start a new chain in another file"))
	} else if err != nil {
		return err
	}
	out.Document(signed)
	if n.chain != "" {
		if err := receipt.WriteFile(n.chain, append(chain, signed)...); err != nil {
			out.Notef("fednode: %s: %v", n.chain, err)
			return failure.ErrReported
		}
	}
	if link.Outcome == universal.Rejected {
		return rejection(out, source, explanationIn(signed))
	}
	return nil
}

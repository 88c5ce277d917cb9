package umcmd

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
	"github.com/fednode/fednode/manifest/universal/session"
)

func exchangeCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exchange URL [FILE]",
		Short: "Exchange Universal Manifests with a node, and save both receipts",
		Long: `Exchange Universal Manifests with a node, and save both receipts.

In this bilateral session, each side presents a manifest and evaluates the
other's. The node presents first. If you reject its manifest, you send nothing.

Otherwise you present FILE, with only the facets that you name with --disclose.
Without FILE, you present an empty manifest signed by a throwaway key. The exit
status is 1 if either side rejects the other's manifest.`,
		Example: `  fednode um exchange https://node.example.org me.json --disclose profile`,
		Args:    cmdline.WantArgs,
	}
	var facets []string
	var dir string
	h, flags := &holder{out: out}, cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&facets, "disclose", nil, "`id` or name of a facet to disclose; may be repeated")
	flags.StringVar(&h.keyFile, "key", "", "`file` with the private key to sign with (default: the manifest's key, found beside FILE)")
	flags.StringArrayVar(&h.otherKeys, "binding-key", nil, bindingKeyUsage)
	flags.StringVar(&dir, "receipts", ".", "`folder` in which to save the two receipts")
	a := addEvaluationFlags(cmd, connect.Reading)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		party, err := h.party(append(args[1:], "")[0], facets)
		if err != nil {
			return err
		}
		e, c, err := a.load(out)
		if err != nil {
			return err
		}
		party.Evaluator, party.Context = *e, c
		// The other party gets its own target. --node and --data name a registry that the user
		// trusts, and the other party is not trusted.
		other := &connect.Target{Cmd: cmd, Node: args[0], State: a.sources.target.State, CA: a.sources.target.CA, IsRemote: true}
		node, _, err := other.ConnectUM(out)
		if err != nil {
			return err
		}
		x, err := node.Exchange(cmd.Context(), party)
		if errors.Is(err, session.ErrRejected) {
			out.Notef("fednode: %v", err)
			return rejection(out, args[0], x.Result.Receipt.Explanation)
		} else if err != nil {
			return err
		}
		return finishExchange(out, a, dir, x)
	}
	return cmd
}

func (h *holder) party(path string, facets []string) (*session.Party, error) {
	if path == "" && facets != nil {
		return nil, failure.Usagef("--disclose needs FILE")
	} else if path == "" {
		return &session.Party{Self: receipt.EvaluatorOf(keyfile.Generate()), Terms: universal.Terms{ValidFor: session.MaxLife}}, nil
	}
	d, err := h.load(path)
	if err != nil {
		return nil, err
	}
	if d, err = d.Disclose(facets...); err != nil {
		return nil, failure.InFile(path, err)
	}
	// Sign once now, to find mistakes before contacting the node, and to learn the subject and the
	// key reference.
	signed, err := h.sign(d)
	if err != nil {
		return nil, err
	}
	doc, _ := ijson.Inner(signed) // Sign has already parsed it
	signature, _ := ijson.Inner(doc.Get("signature"))
	self := receipt.Evaluator{ID: doc.Text("subject"), KeyRef: signature.Text("keyRef"), Key: h.key.PrivateKey}
	return &session.Party{Self: self, Draft: d, Terms: h.terms}, nil
}

func finishExchange(out *output.Printer, a *evaluationFlags, dir string, x session.Exchange) error {
	own, theirs, err := (&receipt.Store{Dir: dir}).Save(x.Own, x.Theirs)
	if err != nil {
		return err
	}
	out.Linef("completed %s with %s", x.Session.ExchangeID, x.Verdict.EvaluatorID)
	out.Field("you found", "its manifest %s; your receipt is %s", x.Result.Receipt.Outcome, own)
	out.Field("it found", "your manifest %s; its receipt is %s", x.Verdict.Outcome, theirs)
	type side struct {
		Outcome universal.Outcome `json:"outcome"`
		File    string            `json:"file"`
	}
	output.Emit(out, struct {
		Session session.Session `json:"session"`
		Own     side            `json:"own"`
		Theirs  side            `json:"theirs"`
	}{x.Session, side{x.Result.Receipt.Outcome, own}, side{x.Verdict.Outcome, theirs}})
	if err := a.saveFacets(out, x.Result); err != nil || x.Verdict.Outcome != universal.Rejected {
		return err
	}
	return rejection(out, "your manifest", explanationIn(x.Theirs))
}

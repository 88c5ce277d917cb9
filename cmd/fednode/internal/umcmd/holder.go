package umcmd

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/manifest/universal"
)

const bindingKeyUsage = "private key, as `[DID=]file`, that a claim's holderBinding needs; may be repeated"

// A holder has the flags of the commands that sign a Universal Manifest, and does their last steps:
// signing, saving and printing.
type holder struct {
	out *output.Printer

	path, keyFile string
	otherKeys     []string
	validFor      cmdline.Span
	terms         universal.Terms

	// source is the file that the command read, and key the one that will sign.
	source string
	key    keyring.Key
}

func addHolder(cmd *cobra.Command, out *output.Printer, keyDefault string) *holder {
	h, flags := &holder{out: out}, cmd.Flags()
	flags.StringVar(&h.keyFile, "key", "", "`file` with the Ed25519 private key to sign with "+keyDefault)
	flags.StringVar(&h.terms.Ref, "key-ref", "",
		"`URI` at which verifiers find the signing key: a DID URL, an HTTPS URL or ENTITY#KEY-ID "+
			"(default: unchanged, or the key's did:key)")
	flags.StringVar(&h.terms.StatusRef, "status-ref", "", "`URL` at which verifiers can check the manifest's status")
	flags.Var(&h.validFor, "valid-for", "set new dates, so that the manifest is valid for this long from now (default for a new manifest: 1d)")
	return h
}

// addResigner is addHolder for a command that starts from a file.
func addResigner(cmd *cobra.Command, out *output.Printer, outDefault string) *holder {
	flags := cmd.Flags()
	h := addHolder(cmd, out, "(default: the manifest's key, found beside FILE)")
	flags.StringVarP(&h.path, "out", "o", "", "`file` to write "+outDefault)
	flags.BoolVar(&h.terms.NewID, "new-id", false, "give the manifest a new @id, so that its status is separate from the original's")
	flags.StringArrayVar(&h.otherKeys, "binding-key", nil, bindingKeyUsage)
	return h
}

// load reads a draft, and the keys that will sign it.
func (h *holder) load(path string) (d universal.Draft, err error) {
	if d, err = userfile.ReadAs(path, universal.ParseDraft); err != nil {
		return d, err
	}
	h.source = path
	if h.keyFile == "" && d.PublicKey() == nil {
		return d, failure.InFile(path, failure.WithHint(errors.New("does not include a signing key"), "name the key's file with --key"))
	}
	if h.key, err = keyring.Find(h.keyFile, path, d.PublicKey()); err != nil {
		return d, err
	}
	for _, name := range h.otherKeys {
		var s universal.Signer
		if ref, file, ok := strings.Cut(name, "="); ok && strings.Contains(ref, ":") {
			s.Ref, name = ref, file
		}
		if s.Key, err = keyring.ReadSigner(name); err != nil {
			return d, err
		}
		h.terms.Others = append(h.terms.Others, s)
	}
	return d, nil
}

func (h *holder) sign(d universal.Draft) ([]byte, error) {
	h.terms.Key, h.terms.ValidFor = h.key.PrivateKey, time.Duration(h.validFor)
	signed, err := d.Sign(h.terms)
	if err != nil {
		return nil, failure.InFile(cmp.Or(h.source, h.path), err)
	}
	h.warn(signed)
	return signed, nil
}

// warn prints a warning for each problem that an evaluator would find in the signed manifest.
func (h *holder) warn(signed []byte) {
	r := new(universal.Evaluator).Evaluate(context.Background(), signed, universal.Context{}).Receipt
	if r.FreshnessCheck != universal.Fresh {
		h.out.Notef("warning: %s; use --valid-for to set new dates", r.Detail)
	}
	if r.SignerAuthorization == universal.Failed {
		h.out.Notef("warning: the signing key does not belong to the subject, so the manifest stays at trust Tier 0")
	}
	for _, f := range r.FacetStatuses {
		if f.Status == universal.ConsentMissing {
			h.out.Notef("warning: no evaluator may process facet %s, because no consent covers it", f.FacetID)
		}
	}
	for _, c := range r.ConsentStatuses {
		if c.Status == universal.Expired {
			h.out.Notef("warning: the consent for facet %s is not currently valid; edit its dates to grant it again", c.FacetID)
		}
	}
}

// finish signs a draft and saves it, by default over its source file.
func (h *holder) finish(verb string, d universal.Draft, recipients ...string) error {
	signed, err := h.sign(d)
	if err != nil {
		return err
	}
	path := cmp.Or(h.path, h.source)
	if path == userfile.Stdio {
		h.out.JSON = h.out.JSON || len(userfile.Indent(signed)) == len(signed)
		h.out.Document(signed)
		return nil
	}
	if err := h.save(path, signed); err != nil {
		return err
	}
	doc, _ := ijson.Inner(signed) // Sign has already parsed it
	signature, _ := ijson.Inner(doc.Get("signature"))
	h.out.Linef("%s %s", verb, path)
	h.out.Field("id", "%s", doc.Text("@id"))
	h.out.Field("subject", "%s", doc.Text("subject"))
	h.out.Field("expires", "%s", doc.Text("expiresAt"))
	for _, id := range recipients {
		h.out.Field("recipient", "%s", id)
	}
	if h.key.IsNew {
		h.out.Field("private key", "%s (new; keep it secret and back it up)", h.key.Path)
	}
	h.out.Suggest("next", "um", "evaluate", path)
	output.Emit(h.out, struct {
		File       string   `json:"file"`
		KeyFile    string   `json:"key_file"`
		ID         string   `json:"id"`
		Subject    string   `json:"subject"`
		KeyRef     string   `json:"key_ref"`
		Recipients []string `json:"recipients,omitempty"`
	}{path, h.key.Path, doc.Text("@id"), doc.Text("subject"), signature.Text("keyRef"), recipients})
	return nil
}

// save writes the signed manifest. It overwrites only the source file or an earlier answer to a
// challenge, because any other file may have a facet that exists nowhere else.
func (h *holder) save(path string, signed []byte) error {
	check := func() error {
		if userfile.IsSame(path, h.source) {
			return nil
		}
		return userfile.CheckReplaceable(path, "an earlier presentation", func(old []byte) bool {
			doc, _ := ijson.ParseObject(old)
			return h.terms.Challenge != "" && doc.Has("presentationProof")
		})
	}
	// The second check catches a new key that was just saved to the manifest's own path.
	for _, step := range []func() error{check, func() error { return h.key.Save(h.out) }, check} {
		if err := step(); err != nil {
			return err
		}
	}
	return failure.InFile(path, safefile.Replace(path, userfile.Indent(signed), 0o600))
}

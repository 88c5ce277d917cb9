package publishcmd

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/manifest"
)

func Manifest(out *output.Printer) *cobra.Command {
	return cmdline.Parent("manifest", "Create, sign, renew, rotate and recover manifests; needs no node",
		newCommand(out), signCommand(out), renewCommand(out), rotateCommand(out), recoverCommand(out))
}

func newCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "new URI [ENTITY...]",
		Short: "Create a key and a manifest for an authority",
		Long: `Create a key and a manifest for an authority.

The manifest says that the key speaks for URI and for each ENTITY, and for
nothing else: a URI does not cover those below it.

With --recovery-key it also names a second key, to be kept offline, that can
take the authority back if the first is stolen or lost.`,
		Example: "  fednode manifest new https://example.org https://example.org/agent --publish",
		Args:    cmdline.WantURIs,
	}
	is := addIssuer(cmd, out, "(default: named after URI)", "`file` of the key to use, or to create (default: a new one beside the manifest)", "(default 365d)")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		path := cmp.Or(is.path, fileName(args[0]))
		if _, err := os.Lstat(path); err == nil {
			return failure.InFile(path, failure.WithHint(errors.New("already exists"), "name another file with --out or, if it is this manifest, reissue it: fednode manifest renew FILE"))
		}
		key, err := keyring.ReadOrGenerate(is.key, path)
		if err != nil {
			return err
		}
		m, err := manifest.New(args[0], key, is.terms(args[1:]))
		if err != nil {
			return err
		}
		return is.finish("created", path, m, key)
	}
	return cmd
}

var unsafeInName = regexp.MustCompile(`[^\pL\pN._]+`)

// fileName names a manifest's file after its authority.
func fileName(uri string) string {
	_, rest, _ := strings.Cut(uri, ":")
	name := strings.Trim(unsafeInName.ReplaceAllString(rest, "-"), "-.")
	return fmt.Sprintf("%.50s.json", cmp.Or(name, "manifest"))
}

const (
	sameFile    = "(default: FILE itself)"
	currentKey  = "`file` of the manifest's key (default: found beside FILE)"
	newKeyUsage = "`file` of the key to move to, or to create (default: a new one beside the manifest)"
	sameLife    = "(default: as long as before)"
)

func signCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sign FILE",
		Short: "Sign a manifest that you wrote or edited",
		Long: `Sign a manifest that you wrote or edited.

FILE needs only "entity_uri". Missing members are filled in, and all others are
kept, dates included. To replace a version that is already published, add
--valid-for, which dates it from now.`,
		Args: cmdline.WantArgs,
	}
	is := addIssuer(cmd, out, sameFile, currentKey, "(default: keep the dates in FILE, or else 365d)")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		data, err := userfile.Read(args[0])
		if err != nil {
			return err
		}
		draft, err := ijson.ParseObject(data)
		if err != nil {
			return failure.InFile(args[0], err)
		}
		var public ed25519.PublicKey
		if is.key == "" {
			if !draft.Has("public_key") {
				return failure.Usagef("%s names no public_key, so --key is needed", args[0])
			}
			f := &ijson.Fields{Object: draft}
			if public = ijson.Text(f, "public_key", edkey.ParsePublic); f.Err() != nil {
				return failure.InFile(args[0], failure.WithHint(f.Err(), "remove it and key_id, and give --key"))
			}
		}
		key, err := keyring.Find(is.key, args[0], public)
		if err != nil {
			return err
		}
		m, err := manifest.Sign(data, key, is.terms(nil))
		if err == nil && is.validFor != 0 {
			m, err = m.Renew(key, is.terms(nil))
		}
		if err != nil {
			return explainSigning(args[0], key, err)
		}
		is.source = args[0]
		return is.finish("signed", cmp.Or(is.path, args[0]), m, key)
	}
	return cmd
}

func renewCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "renew FILE",
		Short:   "Reissue a manifest with new dates, and add or drop entities",
		Example: "  fednode manifest renew example.org.json --add https://example.org/billing --publish",
		Args:    cmdline.WantArgs,
	}
	is, edit := addIssuer(cmd, out, sameFile, currentKey, sameLife), addEntityEdit(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		m, key, terms, err := is.load(args[0], edit)
		if err != nil {
			return err
		}
		if m, err = m.Renew(key, terms); err != nil {
			return explainSigning(args[0], key, err)
		}
		return is.finish("renewed", cmp.Or(is.path, args[0]), m, key)
	}
	return cmd
}

func rotateCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate FILE",
		Short: "Move a manifest to a new key, with a link signed by the old one",
		Long: `Move a manifest to a new key, with a link signed by the old one.

The new key is saved before the manifest changes, and the old key's file is
left as it is, so an interruption loses nothing.`,
		Example: "  fednode manifest rotate example.org.json --publish",
		Args:    cmdline.WantArgs,
	}
	is, edit := addIssuer(cmd, out, sameFile, currentKey, sameLife), addEntityEdit(cmd)
	newKey := cmd.Flags().String("new-key", "", newKeyUsage)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		m, old, terms, err := is.load(args[0], edit)
		if err != nil {
			return err
		}
		path := cmp.Or(is.path, args[0])
		next, err := keyring.ReadOrGenerate(*newKey, path)
		if err != nil {
			return err
		}
		if m, err = m.Rotate(old, next, terms); err != nil {
			return explainSigning(args[0], old, err)
		}
		is.retired = old.Path
		return is.finish("rotated", path, m, next)
	}
	return cmd
}

func explainSigning(path string, key keyring.Key, err error) error {
	if errors.Is(err, manifest.ErrWrongKey) {
		err = failure.WithHint(fmt.Errorf("%w in %s", err, key.Path), "give the manifest's current key as --key; to change keys: fednode manifest rotate FILE --new-key KEY")
	}
	return failure.InFile(path, err)
}

// An entityEdit is the flags that change a manifest's list of entities.
type entityEdit struct{ add, drop []string }

func addEntityEdit(cmd *cobra.Command) *entityEdit {
	e := new(entityEdit)
	cmd.Flags().StringArrayVar(&e.add, "add", nil, "entity `URI` to add; may be repeated")
	cmd.Flags().StringArrayVar(&e.drop, "drop", nil, "entity `URI` to drop; may be repeated")
	return e
}

// apply returns m's entities as edited, or nil if there is no edit.
func (e *entityEdit) apply(m *manifest.Manifest) ([]string, error) {
	if len(e.add)+len(e.drop) == 0 {
		return nil, nil
	}
	for _, uri := range e.drop {
		if uri == m.EntityURI() {
			return nil, failure.Usagef("--drop %s: an authority always holds its own URI", uri)
		}
		if !m.Covers(uri) {
			return nil, failure.Usagef("--drop %s: the manifest does not list it", uri)
		}
	}
	kept := slices.DeleteFunc(m.Entities(), func(uri string) bool { return slices.Contains(e.drop, uri) })
	return append(kept, e.add...), cmdline.CheckURIs(e.add)
}

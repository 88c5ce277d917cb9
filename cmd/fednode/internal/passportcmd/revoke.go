package passportcmd

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry/rules"
)

// An issuerKey is an issuer's id, and the current key of the manifest that lists it.
type issuerKey struct {
	id, keyID string
	key       ed25519.PrivateKey
}

// readIssuer reads an issuer's manifest and private key. An empty id means the manifest's own URI.
func readIssuer(path, keyFile, id string) (issuerKey, error) {
	m, err := userfile.ReadManifest(path)
	if err != nil {
		return issuerKey{}, err
	}
	key, err := keyring.Find(keyFile, path, m.Key().Public)
	switch id = cmp.Or(id, m.EntityURI()); {
	case err != nil:
		return issuerKey{}, err
	case !m.Key().Public.Equal(keyfile.Public(key.PrivateKey)):
		return issuerKey{}, failure.InFile(key.Path, fmt.Errorf("is not the key of %s", path))
	case !m.Covers(id):
		return issuerKey{}, failure.InFile(path, fmt.Errorf("does not list the issuer %q", id))
	}
	return issuerKey{id, m.Key().ID, key.PrivateKey}, nil
}

func revokeCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke [FILE]",
		Short: "Revoke a passport, or some of its actions, at a node and its peers",
		Long: `Revoke a passport, or some of its actions, at a node and its peers.

The issuer's current key signs the revocation. It is permanent, and also applies
to the passport's sessions and to passports delegated from it. The passport's id
and the reason become public.`,
		Example: `  fednode passport revoke agent.json --manifest example.org.json
  fednode passport revoke --passport-id pass_7Q2M --manifest example.org.json --action db:delete`,
		Args: cmdline.WantArgs,
	}
	var terms rules.PassportTerms
	var manifestFile, keyFile string
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&manifestFile, "manifest", "", "`file` with the issuer's manifest")
	flags.StringArrayVar(&terms.Actions, "action", nil, "revoke only this `action`, which may end in *; may be repeated")
	flags.StringVar(&terms.Reason, "reason", "unspecified", "the reason, as `text`; it becomes public")
	flags.StringVar(&terms.PassportID, "passport-id", "", "the passport's `id`, in place of FILE")
	flags.StringVar(&terms.Issuer, "issuer", "", "with --passport-id, the issuer's `URI` (default: the manifest's own URI)")
	flags.StringVar(&keyFile, "key", "", "`file` with the issuer's private key (default: found beside the manifest)")
	target := connect.AddTarget(cmd, connect.Writing)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if manifestFile == "" || (len(args) == 0) == (terms.PassportID == "") {
			return failure.Usagef("give --manifest, and either FILE or --passport-id")
		}
		if err := readPassportID(args, &terms); err != nil {
			return err
		}
		by, err := readIssuer(manifestFile, keyFile, terms.Issuer)
		if err != nil {
			return err
		}
		terms.Issuer, terms.RevokedAt = by.id, time.Now().Truncate(time.Second)
		revocation, err := rules.RevokePassport(terms, by.keyID, by.key)
		if err != nil {
			return failure.Usage(err)
		}
		return sendPassportRevocation(out, target, revocation)
	}
	return cmd
}

// readPassportID sets the passport's id and issuer in terms from the file in args, if there is one.
// For a delegated passport it sets the hash too.
func readPassportID(args []string, terms *rules.PassportTerms) error {
	if len(args) == 0 {
		return nil
	}
	chain, err := userfile.ReadAs(args[0], gate.Inspect)
	if errors.Is(err, fs.ErrNotExist) {
		return failure.WithHint(err, "to revoke by id, give --passport-id")
	} else if err != nil {
		return err
	}
	if len(chain) > 1 {
		terms.Hash = chain[len(chain)-1].Hash
	}
	terms.Issuer, terms.PassportID = chain[0].Issuer, chain[len(chain)-1].ID
	if terms.Issuer == "" {
		return failure.InFile(args[0], failure.WithHint(errors.New("is self-issued, so no issuer can revoke it"),
			"a gate's operator can block it by listing its id as revoked in a trust store"))
	}
	return nil
}

func sendPassportRevocation(out *output.Printer, t *connect.Target, revocation *rules.PassportRevocation) error {
	c, _, err := t.Connect(out)
	if err != nil {
		return err
	}
	logged, err := c.RevokePassport(t.Cmd.Context(), revocation)
	if errors.Is(err, refusal.SignatureInvalid) {
		return failure.WithHint(err, "give the manifest that is current at the node")
	} else if err != nil {
		return err
	}
	terms := logged.Revocation.Terms()
	out.Linef("passport %s of %s is revoked", terms.PassportID, terms.Issuer)
	out.Field("actions", "%s", cmp.Or(strings.Join(terms.Actions, " "), "all"))
	describe.Inclusion(out, "logged", logged.Inclusion)
	output.Emit(out, struct {
		Document ijson.Raw `json:"document"`
		LogIndex uint64    `json:"log_index"`
		Proof    string    `json:"proof"`
	}{logged.Revocation.Bytes(), logged.Inclusion.Index, string(logged.Proof)})
	return nil
}

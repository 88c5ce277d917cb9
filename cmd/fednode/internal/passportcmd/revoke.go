package main

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry/rules"
)

// An issuerKey is the key that has signed the manifest which names an issuer.
type issuerKey struct {
	id, keyID string
	key       ed25519.PrivateKey
}

// readIssuer takes an empty id for the manifest's own URI.
func readIssuer(path, keyFile, id string) (issuerKey, error) {
	m, err := readManifest(path)
	if err != nil {
		return issuerKey{}, err
	}
	key, err := findKey(keyFile, path, m.Key().Public)
	switch id = cmp.Or(id, m.EntityURI()); {
	case err != nil:
		return issuerKey{}, err
	case !m.Key().Public.Equal(keyfile.Public(key.PrivateKey)):
		return issuerKey{}, inFile(key.path, fmt.Errorf("is not the key of %s", path))
	case !m.Covers(id):
		return issuerKey{}, inFile(path, fmt.Errorf("does not name the issuer %q", id))
	}
	return issuerKey{id, m.Key().ID, key.PrivateKey}, nil
}

func passportRevokeCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke [FILE]",
		Short: "Revoke a passport or some of its actions, at a node and its peers",
		Long: `Revoke a passport or some of its actions, at a node and its peers.

The issuer's current key signs. That is final, and also ends what was delegated from
the passport, and its sessions. The passport's id and the reason become public.`,
		Example: `  fednode passport revoke agent.json --manifest example.org.json
  fednode passport revoke --passport-id pass_7Q2M --manifest example.org.json --action db:delete`,
		Args: wantArgs,
	}
	var terms rules.PassportTerms
	var manifestFile, keyFile string
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&manifestFile, "manifest", "", "`file` of the issuer's manifest")
	flags.StringArrayVar(&terms.Actions, "action", nil, "revoke only this `action`, which may end in *; may be repeated")
	flags.StringVar(&terms.Reason, "reason", "unspecified", "why, in `words` that become public")
	flags.StringVar(&terms.PassportID, "passport-id", "", "the passport's `id`, in place of FILE")
	flags.StringVar(&terms.Issuer, "issuer", "", "with that, the issuer's `URI` (default: the manifest's own)")
	flags.StringVar(&keyFile, "key", "", "`file` of the issuer's key (default: found beside the manifest)")
	target := addTarget(cmd, writing)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if manifestFile == "" || (len(args) == 0) == (terms.PassportID == "") {
			return usagef("want --manifest, and either FILE or --passport-id")
		}
		if err := nameIn(args, &terms); err != nil {
			return err
		}
		by, err := readIssuer(manifestFile, keyFile, terms.Issuer)
		if err != nil {
			return err
		}
		terms.Issuer, terms.RevokedAt = by.id, time.Now().Truncate(time.Second)
		revocation, err := rules.RevokePassport(terms, by.keyID, by.key)
		if err != nil {
			return usageError{err}
		}
		return sendPassportRevocation(out, target, revocation)
	}
	return cmd
}

// nameIn takes the passport's id and its issuer from a file, if there is one.
func nameIn(args []string, terms *rules.PassportTerms) error {
	if len(args) == 0 {
		return nil
	}
	chain, err := readAs(args[0], gate.Inspect)
	if errors.Is(err, fs.ErrNotExist) {
		return withHint(err, "to revoke by id, give --passport-id")
	} else if err != nil {
		return err
	}
	if len(chain) > 1 {
		terms.Hash = chain[len(chain)-1].Hash
	}
	if terms.Issuer, terms.PassportID = chain[0].Issuer, chain[len(chain)-1].ID; terms.Issuer == "" {
		return inFile(args[0], withHint(errors.New("is self-issued, so no issuer can revoke it"), "a gate's operator can list its id in a trust store"))
	}
	return nil
}

func sendPassportRevocation(out *output, t *target, revocation *rules.PassportRevocation) error {
	c, _, err := t.connect(out)
	if err != nil {
		return err
	}
	logged, err := c.RevokePassport(t.cmd.Context(), revocation)
	if errors.Is(err, refusal.SignatureInvalid) {
		return withHint(err, "give the manifest that is current at the node")
	} else if err != nil {
		return err
	}
	terms := logged.Revocation.Terms()
	out.linef("passport %s of %s is revoked", terms.PassportID, terms.Issuer)
	out.field("actions", "%s", cmp.Or(strings.Join(terms.Actions, " "), "all"))
	describeInclusion(out, "logged", logged.Inclusion)
	emit(out, struct {
		Document ijson.Raw `json:"document"`
		LogIndex uint64    `json:"log_index"`
		Proof    string    `json:"proof"`
	}{logged.Revocation.Bytes(), logged.Inclusion.Index, string(logged.Proof)})
	return nil
}

package passportcmd

import (
	"cmp"
	"crypto"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
)

const permitHelp = `Each --permit is an action, followed by any resources and NAME=VALUE limits,
separated by spaces. A trailing * is a wildcard. The limits are
rate_limit=100/hour, max_PARAMETER=N, min_trust_score=N, expires_at=TIME and
target=URI.`

// A passportDraft is the flags that issue and delegate share.
type passportDraft struct {
	agent, id, agentKey string
	permits             []string
	validFor            cmdline.Span

	// generated is the agent's key, if this command generated it.
	generated keyring.Key
}

func addPassportDraft(cmd *cobra.Command) *passportDraft {
	d, flags := &passportDraft{validFor: cmdline.Span(7 * cmdline.Day)}, cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&d.permits, "permit", nil, "a `permission` to grant, in the format above; may be repeated")
	flags.StringVar(&d.agent, "agent", "", "the agent's `id` (default: the new file's name)")
	flags.StringVar(&d.agentKey, "agent-key", "", "`file` with the agent's Ed25519 or P-256 key, public or private (default: a new one)")
	flags.Var(&d.validFor, "valid-for", "how long the passport is valid")
	flags.StringVar(&d.id, "passport-id", "", "the passport's `id` (default: random)")
	return d
}

// terms returns the terms of the passport that will be saved at path. It also returns the agent's
// private key, if that is available.
func (d *passportDraft) terms(path string) (t gate.Terms, private crypto.Signer, err error) {
	if path == userfile.Stdio {
		return t, nil, failure.Usagef("the passport must be saved to a file; give a file name instead of %q", userfile.Stdio)
	} else if _, err := os.Lstat(path); err == nil {
		return t, nil, failure.InFile(path, failure.WithHint(errors.New("already exists, so it was not overwritten"), "name another file"))
	}
	now := time.Now()
	t = gate.Terms{
		ID: d.id, Agent: cmp.Or(d.agent, filepath.Base(userfile.Stem(path))), IssuedAt: now, ExpiresAt: now.Add(time.Duration(d.validFor)),
	}
	for _, text := range d.permits {
		p, err := parsePermit(text)
		if err != nil {
			return t, nil, failure.Usagef("--permit %q: %w", text, err)
		}
		t.Permissions = append(t.Permissions, p)
	}
	if d.agentKey == "" {
		d.generated, err = keyring.ReadOrGenerate("", path)
		t.Holder = d.generated.Public()
		return t, d.generated.PrivateKey, err
	}
	private, _ = keyring.ReadSigner(d.agentKey) // it may be a public key
	t.Holder, err = keyring.ReadPublicKey(d.agentKey)
	return t, private, err
}

var limitWord = regexp.MustCompile(`^([\w-]+)=(.*)$`)

func parsePermit(text string) (p gate.Permission, err error) {
	words := strings.Fields(text)
	if len(words) == 0 || limitWord.MatchString(words[0]) {
		return p, errors.New("a permission must start with an action")
	}
	p = gate.Permission{Action: words[0], Constraints: map[string]json.RawMessage{}}
	for _, word := range words[1:] {
		switch limit := limitWord.FindStringSubmatch(word); {
		case limit == nil:
			p.Resources = append(p.Resources, word)
		case limit[1] == "target":
			p.Target = limit[2]
		case ijson.Raw(limit[2]).IsValid():
			p.Constraints[limit[1]] = []byte(limit[2])
		default:
			p.Constraints[limit[1]] = []byte(ijson.String(limit[2]))
		}
	}
	return p, nil
}

func (d *passportDraft) save(out *output.Printer, path string, passport []byte) error {
	chain, err := gate.Inspect(passport)
	if err != nil {
		return err
	}
	p := chain[len(chain)-1]
	if p.Unknown != nil {
		return failure.Usagef("--permit: no gate can evaluate the limit %s", p.Unknown[0])
	}
	if err := d.generated.Save(out); err != nil {
		return err
	}
	// The file is private, because at an L1 or L2 gate anyone who has a passport may be able to use
	// it.
	if err := safefile.Create(path, userfile.Indent(passport), 0o600); err != nil {
		return failure.InFile(path, err)
	}
	out.Linef("issued %s, passport %s", path, p.ID)
	describePassport(out, p)
	if d.generated.IsNew {
		out.Field("private key", "%s (new; keep it secret)", d.generated.Path)
	}
	for _, permission := range p.Permissions {
		if permission.Resources == nil {
			out.Notef("note: %s lists no resources, so only an L1 gate allows it; add * to allow any resource", permission.Action)
		}
	}
	output.Emit(out, struct {
		File string `json:"file"`
		Key  string `json:"key_file,omitzero"`
		gate.Terms
	}{path, d.generated.Path, p.Terms})
	return nil
}

// issuerFlags name an issuer, and the key that signs for it.
type issuerFlags struct{ manifest, id, kid, key string }

func (f *issuerFlags) signer(self crypto.Signer) (id string, s gate.Signer, err error) {
	switch {
	case f.manifest == "" && f.id+f.kid+f.key == "" && self == nil:
		return "", s, failure.Usagef("a self-issued passport needs the agent's private key; for another issuer, give --manifest")
	case f.manifest == "" && f.id+f.kid+f.key == "":
		return "", gate.Signer{Key: self}, nil
	case f.manifest == "" && (f.id == "" || f.kid == "" || f.key == ""):
		return "", s, failure.Usagef("an issuer needs --manifest or, if it is in a trust store, all of --issuer, --kid and --key")
	case f.manifest == "":
		s.KID = f.id + "#" + strings.TrimPrefix(f.kid, f.id+"#")
		s.Key, err = keyring.ReadSigner(f.key)
		return f.id, s, err
	}
	by, err := readIssuer(f.manifest, f.key, f.id)
	return by.id, gate.Signer{Key: by.key, KID: by.id + "#" + by.keyID}, err
}

func issueCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "issue FILE",
		Short: "Issue a passport to an agent",
		Long: `Issue a passport to an agent.

A passport is a signed Uniplex credential that lists what an agent may do. Name
the issuer with --manifest. Without an issuer, the passport is self-issued: the
agent's own key signs it.

` + permitHelp,
		Example: `  fednode passport issue agent.json --manifest example.org.json \
    --permit 'db:query db:customers rate_limit=100/hour max_rows=1000'
  fednode passport issue dev.json --permit '* *'`,
		Args: cmdline.WantArgs,
	}
	d, issuer, flags := addPassportDraft(cmd), new(issuerFlags), cmd.Flags()
	flags.StringVar(&issuer.manifest, "manifest", "", "`file` with the issuer's manifest")
	flags.StringVar(&issuer.id, "issuer", "", "the issuer's `id` (default: the manifest's own URI)")
	flags.StringVar(&issuer.key, "key", "", "`file` with the issuer's private key (default: found beside the manifest)")
	flags.StringVar(&issuer.kid, "kid", "", "the `id` of the issuer's key in the gate's trust store")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if d.permits == nil {
			return failure.Usagef("--permit is missing")
		}
		t, private, err := d.terms(args[0])
		if err != nil {
			return err
		}
		var signer gate.Signer
		if t.Issuer, signer, err = issuer.signer(private); err != nil {
			return err
		}
		passport, err := gate.Issue(t, signer)
		if err != nil {
			return failure.Usage(err)
		}
		return d.save(out, args[0], passport)
	}
	return cmd
}

func delegateCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "delegate PARENT FILE",
		Short: "Delegate some of a passport's permissions to another agent",
		Long: `Delegate some of a passport's permissions to another agent.

PARENT is your passport, and FILE is the new one. Each permission inherits the
parent's resources and limits, unless it narrows them.

The new passport contains a copy of its parent. At a gate that does not require
proof of possession, the other agent can use that copy with all its permissions.

` + permitHelp,
		Example: `  fednode passport delegate agent.json worker.json --permit 'db:query max_rows=10' --valid-for 1h`,
		Args:    cmdline.WantArgs,
	}
	var keyFile string
	d := addPassportDraft(cmd)
	cmd.Flags().StringVar(&keyFile, "key", "", "`file` with the private key of PARENT's holder (default: found beside PARENT)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if d.permits == nil {
			return failure.Usagef("--permit is missing")
		}
		parent, err := userfile.Read(args[0])
		if err != nil {
			return err
		}
		chain, err := gate.Inspect(parent)
		if err != nil {
			return failure.InFile(args[0], err)
		}
		from := chain[len(chain)-1]
		key, err := keyring.FindSigner(keyFile, args[0], from.Holder)
		if err != nil {
			return err
		}
		t, _, err := d.terms(args[1])
		if err != nil {
			return err
		}
		if !cmd.Flags().Changed("valid-for") && t.ExpiresAt.After(from.ExpiresAt) {
			t.ExpiresAt = from.ExpiresAt
		}
		passport, err := gate.Delegate(parent, t, key)
		if err != nil {
			return failure.InFile(args[0], err)
		}
		return d.save(out, args[1], passport)
	}
	return cmd
}

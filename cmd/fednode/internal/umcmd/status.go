package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/status"
)

var statusActions = map[string]status.State{"register": status.Active, "suspend": status.Suspended, "reinstate": status.Active, "revoke": status.Revoked}

// A registrar is the flags of um status, and the manifest that it is about.
type registrar struct {
	out    *output
	target *target
	key    string
	yes    bool

	path  string
	data  []byte
	draft universal.Draft
}

func umStatusCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status FILE [ACTION]",
		Short: "Show a Universal Manifest's status, or register, suspend, reinstate or revoke it",
		Long: `Show a Universal Manifest's status, or register, suspend, reinstate or revoke it.

ACTION is one of those four. The manifest's key signs a statement, which the node
logs and its peers take over. It names neither the manifest nor you. Revocation is
final. Once a manifest is registered, to suspend or revoke it needs no token.

If the node's URL is HTTPS, register also writes it into FILE as the statusRef.`,
		Example: `  fednode um status me.json register
  fednode um status me.json revoke --node https://node.example.org`,
		Args: wantArgs,
	}
	r, flags := &registrar{out: out}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&r.key, "key", "", "`file` of the key that signed it (default: found beside FILE)")
	flags.BoolVarP(&r.yes, "yes", "y", false, "do not ask before revoking")
	r.target = addTarget(cmd, writing)
	r.target.tokenOptional = true
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		action := append(args[1:], "")[0]
		if _, ok := statusActions[action]; !ok && len(args) > 1 {
			return usagef("ACTION %q is not register, suspend, reinstate or revoke", action)
		}
		if err := r.read(args[0]); err != nil {
			return err
		}
		return r.run(cmd.Context(), action)
	}
	return cmd
}

func (r *registrar) read(path string) (err error) {
	r.path = path
	r.draft, err = readAs(path, func(data []byte) (universal.Draft, error) {
		r.data = data
		return universal.ParseDraft(data)
	})
	if err == nil && (r.draft.ID() == "" || r.draft.PublicKey() == nil) {
		err = inFile(path, withHint(errors.New("has no @id, or shows no key that has signed it"), "sign it first: fednode um sign FILE"))
	}
	return err
}

func (r *registrar) run(ctx context.Context, action string) error {
	c, node, err := r.target.connect(r.out)
	if err != nil {
		return err
	}
	record, err := c.ManifestStatus(ctx, r.draft.ID(), r.draft.PublicKey())
	if errors.Is(err, client.ErrNotFound) && (action == "" || action == "reinstate") {
		return inFile(r.path, withHint(err, "register it: "+r.out.command(append([]string{"um", "status", r.path, "register"}, r.target.args()...)...)))
	} else if err != nil && !errors.Is(err, client.ErrNotFound) {
		return err
	}
	if last := record.Statement; action != "" && (last == nil || last.State() != statusActions[action]) {
		if record, err = r.change(ctx, c, action, last); err != nil {
			return inFile(r.path, err)
		}
	}
	ref := status.Ref(node.URL, r.draft.ID(), r.draft.PublicKey())
	if action == "register" && strings.HasPrefix(ref, "https:") && r.path != stdin {
		if err := r.point(ref, record.Statement.Cursor()); err != nil {
			return inFile(r.path, err)
		}
	}
	s := record.Statement
	r.out.linef("%s is %s", r.draft.ID(), s.State())
	r.out.field("since", "%s", when(s.UpdatedAt()))
	r.out.field("status at", "%s", ref)
	describeInclusion(r.out, "logged", record.Inclusion)
	emit(r.out, struct {
		ID       string       `json:"id"`
		Status   status.State `json:"status"`
		Cursor   string       `json:"cursor"`
		Ref      string       `json:"status_ref"`
		LogIndex uint64       `json:"log_index"`
		Proof    string       `json:"proof"`
	}{r.draft.ID(), s.State(), s.Cursor(), ref, record.Inclusion.Index, string(record.Proof)})
	return nil
}

func (r *registrar) change(ctx context.Context, c *client.Client, action string, last *status.Statement) (client.StatusRecord, error) {
	if action == "register" && last != nil && last.State() == status.Suspended {
		return client.StatusRecord{}, withHint(errors.New("is registered already, and suspended"), "to lift that, say reinstate")
	}
	key, err := findKey(r.key, r.path, r.draft.PublicKey())
	if err == nil && !r.draft.PublicKey().Equal(key.Public()) {
		err = fmt.Errorf("%s did not sign it, so a statement by that key would count for nothing", key.path)
	}
	if err == nil && action == "revoke" && !r.yes && isTerminal(os.Stdin) && !r.out.confirm(os.Stdin, "Revocation is final, for every copy with this id. Revoke it?") {
		err = errors.New("nothing was revoked")
	}
	if err != nil {
		return client.StatusRecord{}, err
	}
	// The last may have come from a machine whose clock is ahead of this one's.
	at := time.Now()
	if last != nil && at.Sub(last.UpdatedAt()) < time.Millisecond {
		at = last.UpdatedAt().Add(time.Millisecond)
	}
	statement, err := status.Sign(r.draft.ID(), key.PrivateKey, statusActions[action], at)
	if err != nil {
		return client.StatusRecord{}, err
	}
	return c.SetStatus(ctx, statement)
}

// point needs no new signature, since these members are outside the signed bytes.
func (r *registrar) point(ref, cursor string) error {
	doc, _ := ijson.ParseObject(r.data) // it has been read
	signature, _ := ijson.Inner(doc.Get("signature"))
	signature = signature.WithText("statusRef", ref).WithText("revocationCursor", cursor)
	return safefile.Replace(r.path, layOut(doc.With("signature", signature.Bytes()).Bytes()), 0o600)
}

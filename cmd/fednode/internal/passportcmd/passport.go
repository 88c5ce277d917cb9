// Package passportcmd has the passport command, which issues, delegates, uses and revokes Uniplex
// passports.
package passportcmd

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/pubkey"
)

// Command returns the passport command and its subcommands.
func Command(out *output.Printer) *cobra.Command {
	return cmdline.Parent("passport", "Issue, delegate, use and revoke agents' passports",
		issueCommand(out), delegateCommand(out), requestCommand(out), revokeCommand(out), inspectCommand(out))
}

func inspectCommand(out *output.Printer) *cobra.Command {
	return &cobra.Command{
		Use:   "inspect FILE",
		Short: "Show a passport and those that it was delegated from",
		Long: `Show a passport and those that it was delegated from.

The command checks everything that does not need the issuer's key. It exits with
status 1 if a check fails or a passport has expired.

Only a gate decides whether a passport is trusted; see "fednode gate check".`,
		Args: cmdline.WantArgs,
		RunE: func(_ *cobra.Command, args []string) error {
			chain, err := userfile.ReadAs(args[0], gate.Inspect)
			if err != nil {
				return err
			}
			for _, p := range chain {
				out.Linef("passport %s", p.ID)
				describePassport(out, p)
				if p.Fault != "" {
					err = cmp.Or(err, fmt.Errorf("the passport %.80q: %s", p.ID, p.Fault))
				} else if time.Now().After(p.ExpiresAt) {
					err = cmp.Or(err, fmt.Errorf("the passport %.80q has expired", p.ID))
				}
			}
			output.Emit(out, struct {
				Chain []gate.Inspection `json:"chain"`
			}{chain})
			return failure.InFile(args[0], err)
		},
	}
}

func describePassport(out *output.Printer, p gate.Inspection) {
	out.Field("agent", "%s", p.Agent)
	out.Field("issuer", "%s", cmp.Or(p.Issuer, "none; it is self-issued"))
	if p.Holder != nil {
		out.Field("holder's key", "%s, sha256:%s", pubkey.Algorithm(p.Holder), pubkey.Thumbprint(p.Holder))
	}
	out.Field("valid", "from %s to %s", output.Time(p.IssuedAt), output.Time(p.ExpiresAt))
	for _, permission := range p.Permissions {
		words := append([]string{permission.Action}, permission.Resources...)
		for _, name := range slices.Sorted(maps.Keys(permission.Constraints)) {
			words = append(words, name+"="+strings.Trim(string(permission.Constraints[name]), `"`))
		}
		if permission.Target != "" {
			words = append(words, "target="+permission.Target)
		}
		if !permission.ExpiresAt.IsZero() {
			words = append(words, "expires_at="+output.Time(permission.ExpiresAt))
		}
		out.Field("allows", "%s", strings.Join(words, " "))
	}
	for _, constraint := range p.Unknown {
		out.Field("warning", "no gate can evaluate %s, so an L2 or L3 gate denies calls under that permission", constraint)
	}
	if p.Verified {
		out.Field("signature", "verified, under a key in the file itself")
	} else if p.Fault == "" {
		out.Field("signature", "not checked; it needs the issuer's key %s", p.KID)
	}
}

package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
)

func passportCommand(out *output) *cobra.Command {
	return group("passport", "Issue, delegate, use and revoke Uniplex passports",
		passportIssueCommand(out), passportDelegateCommand(out), passportRequestCommand(out), passportRevokeCommand(out), passportInspectCommand(out))
}

func passportInspectCommand(out *output) *cobra.Command {
	return &cobra.Command{
		Use:   "inspect FILE",
		Short: "Show what a passport and its ancestors say",
		Long: `Show what a passport and its ancestors say.

It checks what needs no issuer's key, and exits 1 if that fails or one has expired.
Whether a passport is trusted is a gate's decision: see fednode gate check.`,
		Args: wantArgs,
		RunE: func(_ *cobra.Command, args []string) error {
			chain, err := readAs(args[0], gate.Inspect)
			if err != nil {
				return err
			}
			for _, p := range chain {
				out.linef("passport %s", p.ID)
				describePassport(out, p)
				if p.Fault != "" {
					err = cmp.Or(err, fmt.Errorf("the passport %.80q: %s", p.ID, p.Fault))
				} else if time.Now().After(p.ExpiresAt) {
					err = cmp.Or(err, fmt.Errorf("the passport %.80q has expired", p.ID))
				}
			}
			emit(out, struct {
				Chain []gate.Inspection `json:"chain"`
			}{chain})
			return inFile(args[0], err)
		},
	}
}

func describePassport(out *output, p gate.Inspection) {
	out.field("agent", "%s", p.Agent)
	out.field("issuer", "%s", cmp.Or(p.Issuer, "none; it is self-issued"))
	if p.Holder != nil {
		out.field("holder's key", "%s, sha256:%s", pubkey.Algorithm(p.Holder), pubkey.Thumbprint(p.Holder))
	}
	out.field("valid", "from %s to %s", when(p.IssuedAt), when(p.ExpiresAt))
	for _, permission := range p.Permissions {
		words := append([]string{permission.Action}, permission.Resources...)
		for _, name := range slices.Sorted(maps.Keys(permission.Constraints)) {
			words = append(words, name+"="+strings.Trim(string(permission.Constraints[name]), `"`))
		}
		if permission.Target != "" {
			words = append(words, "target="+permission.Target)
		}
		if !permission.ExpiresAt.IsZero() {
			words = append(words, "expires_at="+when(permission.ExpiresAt))
		}
		out.field("allows", "%s", strings.Join(words, " "))
	}
	for _, constraint := range p.Unknown {
		out.field("warning", "no gate can evaluate %s, so from L2 its permission denies", constraint)
	}
	if p.Verified {
		out.field("signature", "verified, under a key in the file itself")
	} else if p.Fault == "" {
		out.field("signature", "not checked; it needs the issuer's key %s", p.KID)
	}
}

// readAgent reads a passport or a session token. Unless a key is named or found
// beside a passport, the agent proves no possession.
func readAgent(path, keyFile string) (a gate.Agent, err error) {
	if a.Credential, err = readFile(path); err != nil {
		return a, err
	}
	doc, err := ijson.ParseObject(a.Credential)
	switch {
	case err != nil:
		return a, inFile(path, err)
	case keyFile != "":
		a.Key, err = readSigner(keyFile)
	case !doc.Has("session_id") && !doc.Has("decision"):
		chain, err := gate.Inspect(a.Credential)
		if err != nil {
			return a, inFile(path, err)
		}
		a.Key, _ = findSigner("", path, chain[len(chain)-1].Holder)
	}
	return a, err
}

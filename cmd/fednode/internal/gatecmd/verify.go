package gatecmd

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/describe"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// An attestationChecker has the flags of gate verify, and the checks done so far.
type attestationChecker struct {
	key, manifest, request, policy, proof string
	target                                *connect.Target

	node   *client.Client
	report describe.Checks
}

func verifyCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify FILE",
		Short: "Verify a gate's attestation",
		Long: `Verify a gate's attestation.

An attestation is a gate's signed record of a decision. FILE is an attestation,
or a decision that contains one.

With --manifest or --gate-key, no network is needed. With --data or --node, the
gate's keys come from that node. If the node has anchored the attestation in its
log, the inclusion proof is verified and saved beside FILE.`,
		Example: `  fednode gate verify decision.json --data fednode-data
  fednode gate verify decision.json --manifest node.json --request request.json --proof decision.tlog-proof --vkey KEY`,
		Args: cmdline.WantArgs,
	}
	v, flags := new(attestationChecker), cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&v.manifest, "manifest", "", "`file` with the manifest of the gate's node")
	flags.StringVar(&v.key, "gate-key", "", "the gate's did:key, or a `file` with its key")
	flags.StringVar(&v.request, "request", "", "check that the attestation is about the request in this `file`")
	flags.StringVar(&v.policy, "policy", "", "check that the decision was made under the policy in this `file`")
	flags.StringVar(&v.proof, "proof", "", "`file` with the proof that the attestation is in a log; needs --vkey")
	v.target = connect.AddOptionalTarget(cmd, connect.Reading)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		a, err := userfile.ReadAs(args[0], gate.ParseAttestation)
		if err != nil {
			return err
		}
		if v.target.IsNamed() {
			if v.node, _, err = v.target.Connect(out); err != nil {
				return err
			}
		}
		for _, check := range []func(*gate.Attestation, string) error{v.checkSignature, v.checkRequest, v.checkPolicy, v.checkAnchor} {
			if err := check(a, args[0]); err != nil {
				return failure.InFile(args[0], err)
			}
		}
		out.Linef("valid attestation %s: %s", a.ID, a.Outcome)
		out.Field("gate", "%s, at %s", a.Gate.ID, a.Gate.Profile)
		out.Field("decided", "%s on request %s: %s", output.Time(a.CreatedAt), a.RequestID, a.Reasons)
		out.Field("about", "passport %s, %s", a.PassportID, strings.TrimSpace(cmp.Or(a.Action, "a session")+" "+a.Resource+" "+a.Target))
		v.report.Print(out)
		output.Emit(out, struct {
			ID       string `json:"attestation_id"`
			Decision string `json:"decision"`
			Gate     string `json:"gate"`
			describe.Checks
		}{a.ID, a.Outcome, a.Gate.ID, v.report})
		return nil
	}
	return cmd
}

func (v *attestationChecker) checkSignature(a *gate.Attestation, _ string) error {
	keys, source, err := v.keysOf(a)
	if err != nil {
		return err
	}
	if err := a.Verify(keys...); err != nil {
		return failure.WithHint(err, "check that the key is this gate's")
	}
	v.report.Pass("signature", "by a key from %s", source)
	if v.key+v.manifest != "" {
		v.report.Skip("revocation", "whether that key has been revoked; a node knows")
	}
	return nil
}

func (v *attestationChecker) keysOf(a *gate.Attestation) (keys []crypto.PublicKey, source string, err error) {
	switch multikey, isDID := strings.CutPrefix(v.key, "did:key:"); {
	case isDID:
		key, err := pubkey.ParseMultikey(multikey)
		return append(keys, key), "--gate-key", err
	case v.key != "":
		key, err := keyring.ReadPublicKey(v.key)
		return append(keys, key), v.key, err
	case v.manifest != "":
		m, err := userfile.ReadManifest(v.manifest)
		if err == nil {
			keys, err = a.KeysFromManifest(m)
		}
		return keys, v.manifest, failure.InFile(v.manifest, err)
	case v.node == nil:
		return nil, "", failure.Usagef("the gate's key is needed: give --manifest, --gate-key, --data or --node")
	}
	keys, err = a.KeysFromNode(v.target.Cmd.Context(), v.node)
	if errors.Is(err, refusal.KeyRevoked) {
		err = failure.WithHint(err,
			"the attestation can be trusted only if it was logged before the key was revoked or replaced; "+
				"check that with --manifest and --proof")
	}
	return keys, "the node's log, and not revoked there", err
}

func (v *attestationChecker) checkRequest(a *gate.Attestation, _ string) error {
	if v.request == "" {
		v.report.Skip("request", "which it was, beyond its id; give --request")
		return nil
	}
	request, err := userfile.Read(v.request)
	if err != nil {
		return err
	}
	if !a.IsOf(request) {
		return fmt.Errorf("request_hash: does not match %s", v.request)
	}
	v.report.Pass("request", "it is about %s", v.request)
	return nil
}

func (v *attestationChecker) checkPolicy(a *gate.Attestation, _ string) error {
	if v.policy == "" {
		v.report.Skip("policy", "which it was; give --policy")
		return nil
	}
	policy, err := gate.LoadPolicy(v.policy)
	if err != nil {
		return failure.InFile(v.policy, err)
	}
	v.report.Pass("policy", "it was decided under %s", v.policy)
	if policy.Hash() != a.PolicyHash {
		return fmt.Errorf("policy_hash: does not match %s", v.policy)
	}
	return nil
}

func (v *attestationChecker) checkAnchor(a *gate.Attestation, path string) (err error) {
	var in proof.Inclusion
	switch {
	case v.proof != "":
		log, err := proof.NewVerifier(strings.TrimSpace(v.target.VKey))
		if err != nil {
			return failure.Usagef("--proof needs the log's key as --vkey: %w", err)
		}
		in, err = userfile.ReadAs(v.proof, func(text []byte) (proof.Inclusion, error) {
			return log.Anchor(text, entry.AttestationAnchored, a.Hash)
		})
		if err != nil {
			return failure.WithHint(err, "check that the proof is for this attestation, and that --vkey is the key of the log that issued it")
		}
	case v.node == nil:
		v.report.Skip("anchor", "whether it is in a log; give --proof, or a node")
		return nil
	default:
		var text []byte
		if text, in, err = v.node.AttestationAnchor(v.target.Cmd.Context(), a.Hash); errors.Is(err, client.ErrNotFound) {
			v.report.Skip("anchor", "the node has none for it, or none yet")
			return nil
		} else if err == nil && path != userfile.Stdio {
			_, err = userfile.WriteProof(path, text)
		}
	}
	v.report.Pass("anchor", "entry %d of %s, at %s", in.Index, in.Checkpoint.Origin, output.Time(in.Entry.Time))
	return err
}

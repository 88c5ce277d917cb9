package publishcmd

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
)

func recoverCommand(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover FILE",
		Short: "Move a manifest to a new key, using the recovery key",
		Long: `Move a manifest to a new key, using the recovery key.

Use this when the current key is stolen, lost or revoked. The recovery key signs
the link to the new key.

FILE must be the last manifest that you issued yourself, never one that a thief
has issued. Nodes discard every key that came after FILE's key, and everything
that those keys signed.`,
		Example: "  fednode manifest recover example.org.json --recovery-key /media/stick/recovery.key --publish",
		Args:    cmdline.WantArgs,
	}
	flags := cmd.Flags()
	recoveryFile := flags.String("recovery-key", "", "`file` with the private recovery key (default: found beside FILE)")
	newKey := flags.String("new-key", "", newKeyUsage)
	from := flags.String("from", "", "`id` of the last key that only you controlled (default: FILE's key)")
	is, edit := addIssuer(cmd, out, sameFile, "", sameLife), addEntityEdit(cmd)
	flags.StringVar(&is.recoveryName, "new-recovery-key", "",
		"replace the recovery key: a key `file` to read or create, or a base64url public key")
	noRecovery := flags.Bool("no-recovery-key", false, "remove the recovery key from the manifest")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if *noRecovery && is.recoveryName != "" {
			return failure.Usagef("--new-recovery-key and --no-recovery-key cannot be used together")
		}
		if err := is.begin(args[0]); err != nil {
			return err
		}
		defer is.unlock()
		before, terms, err := is.read(args[0], edit)
		if err != nil {
			return err
		}
		if *noRecovery {
			terms.RecoveryKey = ed25519.PublicKey{}
		}
		recovery, err := findRecoveryKey(*recoveryFile, args[0], before)
		if err != nil {
			return err
		}
		next, err := keyring.ReadOrGenerate(*newKey, is.path)
		if err != nil {
			return err
		}
		m, err := before.Recover(recovery, next, *from, terms)
		if errors.Is(err, manifest.ErrWrongRecoveryKey) {
			err = failure.WithHint(fmt.Errorf("%w in %s", err, recovery.Path), "give the recovery key that the manifest names")
		} else if errors.Is(err, refusal.NotFound) {
			err = failure.WithHint(err, "fednode history URI shows the key ids")
		}
		if err != nil {
			return failure.InFile(args[0], err)
		}
		if err := is.finish("recovered", m, next); err != nil {
			return err
		}
		// Suggest a revocation too. It reaches even a node that has refused the recovery, and it
		// makes the reason public.
		out.Suggest("if stolen", append([]string{"key", "revoke", is.path, cmp.Or(*from, before.Key().ID)}, is.target.Args()...)...)
		return nil
	}
	return cmd
}

func findRecoveryKey(path, manifestPath string, m *manifest.Manifest) (keyring.Key, error) {
	if m.RecoveryKey() == nil {
		return keyring.Key{}, failure.InFile(manifestPath, failure.WithHint(errors.New("names no recovery_key"),
			"if you still have the current key, run fednode manifest rotate FILE; "+
				"if not, ask the node's operator to run fednode authority retire URI"))
	}
	key, err := keyring.Find(path, manifestPath, m.RecoveryKey())
	if err != nil && path == "" {
		return key, failure.Usagef("the recovery key is not beside %s; name its file with --recovery-key", manifestPath)
	}
	return key, err
}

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
		Short: "Move a manifest to a new key, with a link signed by the recovery key",
		Long: `Move a manifest to a new key, with a link signed by the recovery key.

Use it when the current key is stolen, lost or revoked. FILE is your own last
good manifest, never one that a thief has issued. Nodes drop every key that came
after its key, with all that was signed by them.`,
		Example: "  fednode manifest recover example.org.json --recovery-key /media/stick/recovery.key --publish",
		Args:    cmdline.WantArgs,
	}
	flags := cmd.Flags()
	recoveryFile := flags.String("recovery-key", "", "`file` of the private recovery key (default: found beside FILE)")
	newKey := flags.String("new-key", "", newKeyUsage)
	from := flags.String("from", "", "`id` of the last key that was yours alone (default: FILE's own)")
	is, edit := addIssuer(cmd, out, sameFile, "", sameLife), addEntityEdit(cmd)
	flags.StringVar(&is.recoveryName, "new-recovery-key", "", "replace the recovery key: a `file` to read or create, or a public key")
	noRecovery := flags.Bool("no-recovery-key", false, "name no recovery key from now on")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if *noRecovery && is.recoveryName != "" {
			return failure.Usagef("--new-recovery-key and --no-recovery-key exclude each other")
		}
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
		path := cmp.Or(is.path, args[0])
		next, err := keyring.ReadOrGenerate(*newKey, path)
		if err != nil {
			return err
		}
		m, err := before.Recover(recovery, next, *from, terms)
		if errors.Is(err, manifest.ErrWrongRecoveryKey) {
			err = failure.WithHint(fmt.Errorf("%w in %s", err, recovery.Path), "give the key that the manifest names")
		} else if errors.Is(err, refusal.NotFound) {
			err = failure.WithHint(err, "fednode history URI shows the ids")
		}
		if err != nil {
			return failure.InFile(args[0], err)
		}
		if err := is.finish("recovered", path, m, next); err != nil {
			return err
		}
		// The revocation also reaches a node that has refused the recovery, and tells all why.
		out.Suggest("if stolen", append([]string{"key", "revoke", path, cmp.Or(*from, before.Key().ID)}, is.target.Args()...)...)
		return nil
	}
	return cmd
}

func findRecoveryKey(path, manifestPath string, m *manifest.Manifest) (keyring.Key, error) {
	if m.RecoveryKey() == nil {
		return keyring.Key{}, failure.InFile(manifestPath, failure.WithHint(errors.New("names no recovery_key"),
			"with the current key: fednode manifest rotate FILE; without it, the node's operator must run: fednode authority retire URI"))
	}
	key, err := keyring.Find(path, manifestPath, m.RecoveryKey())
	if err != nil && path == "" {
		return key, failure.Usagef("the recovery key is not beside %s; name its file with --recovery-key", manifestPath)
	}
	return key, err
}

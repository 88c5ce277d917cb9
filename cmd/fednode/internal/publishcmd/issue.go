package publishcmd

import (
	"errors"
	"fmt"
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
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
)

// An issuer has the flags that the manifest commands share, and does their last steps: saving,
// printing and publishing.
type issuer struct {
	out    *output.Printer
	target *connect.Target

	path, key        string
	validFor         cmdline.Span
	stigmem, publish bool
	// source is the file that the command read. before is the manifest in it, unless the file was a
	// draft.
	source string
	before *manifest.Manifest
	// retired is the file of the key that a rotation has replaced.
	retired string
	// recoveryName is the flag value that names the recovery key for the new manifest, if any.
	recoveryName string
	recovery     keyring.RecoveryKey
}

func addIssuer(cmd *cobra.Command, out *output.Printer, outDefault, keyUsage, lifeDefault string) *issuer {
	is, flags := &issuer{out: out}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&is.path, "out", "o", "", "`file` to write "+outDefault)
	if keyUsage != "" {
		flags.StringVar(&is.key, "key", "", keyUsage)
		flags.StringVar(&is.recoveryName, "recovery-key", "",
			"recovery key to name in the manifest: a key `file` to read or create, or a base64url public key")
	}
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		is.recovery, err = keyring.ReadOrGenerateRecovery(is.recoveryName)
		return err
	}
	flags.Var(&is.validFor, "valid-for", "how long the manifest is valid "+lifeDefault)
	flags.BoolVar(&is.stigmem, "stigmem", false, "write the format that Stigmem nodes can verify; fednode accepts both formats")
	flags.BoolVar(&is.publish, "publish", false, "also publish the manifest, to the node that --data or --node selects")
	is.target = connect.AddTarget(cmd, connect.Writing)
	return is
}

func (is *issuer) terms(entities []string) manifest.Terms {
	t := manifest.Terms{ValidFor: time.Duration(is.validFor), Entities: entities, RecoveryKey: is.recovery.Public}
	if is.stigmem {
		t.Spelling = rotation.Stigmem
	}
	return t
}

// load reads a manifest and its key, and returns the terms for the manifest's next version.
func (is *issuer) load(path string, edit *entityEdit) (m *manifest.Manifest, key keyring.Key, t manifest.Terms, err error) {
	if m, t, err = is.read(path, edit); err == nil {
		key, err = keyring.Find(is.key, path, m.Key().Public)
	}
	return m, key, t, err
}

// read is load without the key.
func (is *issuer) read(path string, edit *entityEdit) (m *manifest.Manifest, t manifest.Terms, err error) {
	if m, err = userfile.ReadManifest(path); err != nil {
		return nil, t, err
	}
	is.source, is.before = path, m
	entities, err := edit.apply(m)
	return m, is.terms(entities), err
}

// finish saves a manifest and its key, and publishes if asked to.
func (is *issuer) finish(verb, path string, m *manifest.Manifest, key keyring.Key) error {
	if err := is.save(path, m, key); err != nil {
		return err
	}
	is.warn(m, key)
	is.describe(verb, path, m, key)
	result := describe.ResultOf(m)
	result.File, result.KeyFile = path, key.Path
	if !is.publish {
		is.out.Suggest("next", append([]string{"publish", path}, is.target.Args()...)...)
		output.Emit(is.out, result)
		return nil
	}

	c, node, err := is.target.Connect(is.out)
	if err != nil {
		return is.unpublished(path, err)
	}
	record, err := c.Publish(is.target.Cmd.Context(), m)
	if err != nil {
		return is.unpublished(path, failure.AboutOwnID(err, m, node))
	}
	describe.Proof(is.out, "published", record)
	_, withheld := record.Entities()
	describe.Withheld(is.out, withheld)
	output.Emit(is.out, result.WithProof(record, node))
	return nil
}

func (is *issuer) save(path string, m *manifest.Manifest, key keyring.Key) error {
	check := func() error {
		if path == is.source && path != userfile.Stdio {
			return nil
		}
		return userfile.CheckManifestPath(path, m)
	}
	saveKey := func() error { return key.Save(is.out) }
	saveRecovery := func() error { return is.recovery.Private.Save(is.out) }
	// The first check avoids saving a key that will not be used. The second catches a new key that
	// was just saved to the manifest's own file, possibly through a different path.
	for _, step := range []func() error{check, saveKey, saveRecovery, check} {
		if err := step(); err != nil {
			return err
		}
	}
	return userfile.WriteManifest(path, m)
}

// unpublished wraps an error from publishing. It tells the user that the manifest is saved, so that
// only publishing has to be repeated.
func (is *issuer) unpublished(path string, err error) error {
	again := is.out.Command(append([]string{"publish", path}, is.target.Args()...)...)
	hint := failure.HintFor(err)
	if !errors.Is(err, refusal.KeyRevoked) { // a revocation is final, so sending it again cannot succeed
		hint = strings.TrimPrefix(hint+"; to send it again: "+again, "; ")
	}
	return failure.InFile(path, failure.WithHint(fmt.Errorf("saved, but not published: %w", err), hint))
}

func (is *issuer) describe(verb, path string, m *manifest.Manifest, key keyring.Key) {
	is.out.Linef("%s %s", verb, path)
	describe.Manifest(is.out, m)
	if key.IsNew {
		is.out.Field("private key", "%s (new; keep it secret and back it up)", key.Path)
	} else {
		is.out.Field("private key", "%s", key.Path)
	}
	if recovery := is.recovery.Private; recovery.IsNew {
		is.out.Field("for recovery", "%s (new; move it off this machine, so that it cannot be stolen along with the private key)", recovery.Path)
	}
	if is.retired != "" {
		is.out.Field("old key", "%s (keep it until the new manifest is published)", is.retired)
	}
}

func (is *issuer) warn(m *manifest.Manifest, key keyring.Key) {
	if key.IsBareSeed && (is.before == nil || !is.before.Key().Equal(m.Key())) {
		is.out.Notef("note: %s is read as a private seed; if it is really a public key, anyone can sign for this manifest", key.Path)
	}
	if recovery := is.recovery.Private; recovery.IsBareSeed {
		is.out.Notef("note: %s is read as a private seed; if it is really a public key, anyone can take over this authority", recovery.Path)
	}
	if is.before != nil && is.before.Member("manifest_version") == nil && !is.stigmem {
		is.out.Notef("note: this converts the manifest to the Spec-04 format, which Stigmem nodes cannot verify; --stigmem keeps their format")
	}
	if m.ExpiresAt().Sub(m.IssuedAt()) > manifest.DefaultMaxValidity {
		is.out.Notef("warning: a node refuses a manifest that is valid for more than 730 days, unless its --max-validity allows that")
	}
	if err := m.CheckTime(time.Now()); err != nil {
		is.out.Notef("warning: %v", err)
	}
}

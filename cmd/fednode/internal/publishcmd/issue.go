package publishcmd

import (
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
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
)

// An issuer is the flags and the last steps that the manifest commands share.
type issuer struct {
	out    *output.Printer
	target *connect.Target

	path, key        string
	validFor         cmdline.Span
	stigmem, publish bool
	// source is the file that the command read, and before its manifest, if whole.
	source string
	before *manifest.Manifest
	// retired is the file of the key that a rotation has replaced.
	retired string
	// recoveryName names the recovery key that the manifest is to have, if any.
	recoveryName string
	recovery     keyring.RecoveryKey
}

func addIssuer(cmd *cobra.Command, out *output.Printer, outDefault, keyUsage, lifeDefault string) *issuer {
	is, flags := &issuer{out: out}, cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&is.path, "out", "o", "", "`file` to write "+outDefault)
	if keyUsage != "" {
		flags.StringVar(&is.key, "key", "", keyUsage)
		flags.StringVar(&is.recoveryName, "recovery-key", "", "name a recovery key: a `file` to read or create, or a public key")
	}
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		is.recovery, err = keyring.ReadOrGenerateRecovery(is.recoveryName)
		return err
	}
	flags.Var(&is.validFor, "valid-for", "life of the manifest "+lifeDefault)
	flags.BoolVar(&is.stigmem, "stigmem", false, "write the spelling that Stigmem nodes verify; a fednode takes both")
	flags.BoolVar(&is.publish, "publish", false, "also publish it to the node that the flags below name")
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

// load returns the manifest in a file, its key, and the terms of its successor.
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
	// The first check spares a needless key. The second finds the new key itself
	// in the manifest's place, by whatever path.
	for _, step := range []func() error{check, key.Save, is.recovery.Private.Save, check} {
		if err := step(); err != nil {
			return err
		}
	}
	return userfile.WriteManifest(path, m)
}

// unpublished says that only the last step is to be repeated.
func (is *issuer) unpublished(path string, err error) error {
	again := is.out.Command(append([]string{"publish", path}, is.target.Args()...)...)
	return failure.InFile(path, failure.WithHint(fmt.Errorf("saved, but not published: %w", err),
		strings.TrimPrefix(failure.HintFor(err)+"; to send it again: "+again, "; ")))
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
		is.out.Field("for recovery", "%s (new; move it off this machine, or it is stolen with the other)", recovery.Path)
	}
	if is.retired != "" {
		is.out.Field("old key", "%s (keep it until the new manifest is published)", is.retired)
	}
}

func (is *issuer) warn(m *manifest.Manifest, key keyring.Key) {
	if key.IsBareSeed && (is.before == nil || !is.before.Key().Equal(m.Key())) {
		is.out.Notef("note: %s is read as a private seed; if it holds a public key, anyone can sign for this manifest", key.Path)
	}
	if recovery := is.recovery.Private; recovery.IsBareSeed {
		is.out.Notef("note: %s is read as a private seed; if it holds a public key, anyone can recover this authority", recovery.Path)
	}
	if is.before != nil && is.before.Member("manifest_version") == nil && !is.stigmem {
		is.out.Notef("note: this moves the manifest to the Spec-04 spelling, which Stigmem nodes cannot verify; --stigmem keeps theirs")
	}
	if m.ExpiresAt().Sub(m.IssuedAt()) > manifest.DefaultMaxValidity {
		is.out.Notef("warning: a node refuses a life of over 730 days unless its --max-validity allows it")
	}
	if err := m.CheckTime(time.Now()); err != nil {
		is.out.Notef("warning: %v", err)
	}
}

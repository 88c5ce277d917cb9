//go:build release

package releasetest

import (
	"slices"
	"testing"
)

// The URIs that most tests use. The prefix root covers agent, and not outside.
const (
	root    = "https://example.org"
	agent   = root + "/agent"
	outside = "https://outside.example"
)

// The files in an owner's folder.
const (
	manifestFile    = "manifest.json"
	recoveryKeyFile = "recovery.key"
)

// A version identifies one manifest, in the output of any command.
type version struct {
	Authority string `json:"entity_uri"`
	KeyID     string `json:"key_id"`
	SHA256    string `json:"sha256"`
}

// An owner is a user with one authority: its manifest, its keys and a recovery key.
type owner struct {
	user
	// versions has each manifest that the owner has issued, oldest first.
	versions []version
}

// newOwner issues a first manifest with b, and publishes it at n. The first URI is the authority's.
func newOwner(t *testing.T, b binary, n *node, uris ...string) *owner {
	t.Helper()
	o := &owner{user: newUser(t, b)}
	o.issue(slices.Concat([]string{"new", "--out", manifestFile, "--recovery-key", recoveryKeyFile}, uris)...)
	o.publish(n)
	return o
}

func (o *owner) first() version  { return o.versions[0] }
func (o *owner) latest() version { return o.versions[len(o.versions)-1] }

// issue runs a subcommand of manifest, which writes the next version.
func (o *owner) issue(args ...string) {
	o.t.Helper()
	o.versions = append(o.versions, result[version](o.user, append([]string{"manifest"}, args...)...))
}

// publish sends the latest manifest to n.
func (o *owner) publish(n *node) {
	o.t.Helper()
	if got := result[version](o.user, n.admin("publish", manifestFile)...); got != o.latest() {
		o.t.Fatalf("published %+v, want %+v", got, o.latest())
	}
}

func (o *owner) renew(n *node, flags ...string) {
	o.t.Helper()
	o.issue(append([]string{"renew", manifestFile}, flags...)...)
	o.publish(n)
}

func (o *owner) rotate(n *node) {
	o.t.Helper()
	o.issue("rotate", manifestFile)
	o.publish(n)
}

func (o *owner) recover(n *node) {
	o.t.Helper()
	o.issue("recover", manifestFile, "--recovery-key", recoveryKeyFile)
	o.publish(n)
}

// revoke revokes the key of v. The current key signs, unless the flags name another.
func (o *owner) revoke(n *node, v version, flags ...string) {
	o.t.Helper()
	o.run(n.public(append([]string{"key", "revoke", manifestFile, v.KeyID}, flags...)...)...)
}

package node

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/rotation"
)

const (
	logKeyName        = "log"
	witnessKeyName    = "witness"
	firstIdentityName = "identity"
)

// ownKeyName matches the name of an identity key that a single-process node has generated.
// The name of a key that an operator mounts only has to start with [firstIdentityName].
var ownKeyName = regexp.MustCompile(`^identity-[0-9a-f]{16}$`)

func identityKeyName(public ed25519.PublicKey) string {
	return firstIdentityName + "-" + rotation.NewKey(public).ID
}

func hasKey(history rotation.History, public ed25519.PublicKey) bool {
	return slices.ContainsFunc(history, func(r rotation.Record) bool { return r.Key.Public.Equal(public) })
}

// A keyring is a folder of private keys. remedy is the advice given when a key is missing
// or wrong.
type keyring struct{ dir, remedy string }

func keyringOf(dir datadir.Dir) keyring {
	return keyring{dir.Keys(), "restore it from a backup, or from another folder of this node with fednode fsck --repair --from FOLDER"}
}

func (k keyring) path(name string) string { return filepath.Join(k.dir, name+".key") }

// create generates the named key unless it exists. If it exists, the folder may be
// read-only.
func (k keyring) create(name string) error {
	if _, err := os.Stat(k.path(name)); err == nil {
		return nil
	}
	if err := keyfile.Write(k.path(name), keyfile.Generate()); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

func (k keyring) load(name string, expected func(ed25519.PublicKey) bool) (ed25519.PrivateKey, error) {
	key, err := keyfile.Read(k.path(name))
	if err == nil && !expected(keyfile.Public(key)) {
		err = fmt.Errorf("%s is not the key that this node has published", k.path(name))
	}
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, k.remedy)
	}
	return key, nil
}

func (k keyring) noteKey(name, want string, format vkeyFunc) (ed25519.PrivateKey, error) {
	return k.load(name, func(public ed25519.PublicKey) bool { return format.gives(want, public) })
}

func (k keyring) identityKey(want ed25519.PublicKey) (ed25519.PrivateKey, error) {
	isWanted := func(public ed25519.PublicKey) bool { return public.Equal(want) }
	key, err := k.load(identityKeyName(want), isWanted)
	if errors.Is(err, fs.ErrNotExist) {
		if mounted := k.findIdentity(isWanted); mounted != nil {
			return mounted, nil
		}
	}
	return key, err
}

// identities returns the names of the identity keys, in order.
func (k keyring) identities() (names []string) {
	entries, _ := os.ReadDir(k.dir) // if this fails, the caller reports a missing key
	for _, e := range entries {
		if name, ok := strings.CutSuffix(e.Name(), ".key"); ok && strings.HasPrefix(name, firstIdentityName) {
			names = append(names, name)
		}
	}
	return names
}

func (k keyring) findIdentity(matches func(ed25519.PublicKey) bool) ed25519.PrivateKey {
	for _, name := range k.identities() {
		if key, err := k.load(name, matches); err == nil {
			return key
		}
	}
	return nil
}

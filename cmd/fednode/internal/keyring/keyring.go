package keyring

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/rotation"
)

// maxKeyFile spares the search for a key the reading of unrelated files.
const maxKeyFile = 16 << 10

var errNamedPublic = errors.New("is named as a public key, and anyone could sign for a key made from that")

// A Key is a private key and the file that holds it, or will.
type Key struct {
	ed25519.PrivateKey
	Path  string
	IsNew bool
	// isBareSeed means that the file would look the same if it held a public key.
	IsBareSeed bool
}

// isBarePublic goes by the file's name, since a bare key looks like a bare seed.
func isBarePublic(path string, data []byte) bool {
	return keyfile.IsBareSeed(data) && filepath.Ext(path) == ".pub"
}

func parseBarePublic(path string, data []byte) (ed25519.PublicKey, error) {
	data, _ = text.Trimmed(data)
	key, err := edkey.ParsePublic(string(data))
	return key, failure.InFile(path, err)
}

func Read(path string) (Key, error) {
	data, err := userfile.Read(path)
	if err != nil {
		return Key{}, err
	}
	key, err := keyfile.Parse(data)
	if isBarePublic(path, data) {
		err = errNamedPublic
	}
	if err != nil {
		err = failure.WithHint(err, "give an Ed25519 private key: PKCS#8 PEM, OpenSSH, or a base64url seed")
	}
	return Key{PrivateKey: key, Path: path, IsBareSeed: keyfile.IsBareSeed(data)}, failure.InFile(path, err)
}

// ReadOrGenerate reads the key at path. If there is none it makes one, unsaved,
// for that path or else for a name of its own beside the manifest.
func ReadOrGenerate(path, manifestPath string) (Key, error) {
	if path != "" {
		if key, err := Read(path); !errors.Is(err, fs.ErrNotExist) {
			return key, err
		}
	}
	key := keyfile.Generate()
	return Key{PrivateKey: key, Path: cmp.Or(path, keyPath(manifestPath, keyfile.Public(key))), IsNew: true}, nil
}

// A RecoveryKey is the public half of one, and the private half if that was named.
type RecoveryKey struct {
	Public  ed25519.PublicKey
	Private Key
}

// ReadOrGenerateRecovery takes a public key, or the file of either half, so that
// the private one need never be on this machine.
func ReadOrGenerateRecovery(name string) (k RecoveryKey, err error) {
	if name == "" {
		return k, nil
	}
	data, err := userfile.Read(name)
	if _, notKey := syntax.Base64URL(name, ed25519.PublicKeySize); errors.Is(err, fs.ErrNotExist) && notKey == nil {
		if k.Public, err = edkey.ParsePublic(name); err != nil {
			return k, failure.Usagef("the recovery key %w", err)
		}
		return k, nil
	}
	if public, ok := keyfile.ParsePublic(data); ok {
		return RecoveryKey{Public: public}, failure.InFile(name, edkey.Check(public))
	}
	if isBarePublic(name, data) {
		k.Public, err = parseBarePublic(name, data)
		return k, err
	}
	if k.Private, err = ReadOrGenerate(name, ""); err == nil {
		k.Public = keyfile.Public(k.Private.PrivateKey)
	}
	return k, err
}

// Save puts a new key on the disk. That comes before any manifest that names it.
func (k Key) Save() error {
	if !k.IsNew {
		return nil
	}
	return failure.InFile(k.Path, keyfile.Write(k.Path, k.PrivateKey))
}

// keyPath gives each key a file of its own, so none ever replaces another.
func keyPath(manifestPath string, public ed25519.PublicKey) string {
	return userfile.Stem(manifestPath) + "." + rotation.NewKey(public).ID + ".key"
}

// Find reads the key at path or, without a path, looks beside the manifest
// for the private half of public.
func Find(path, manifestPath string, public ed25519.PublicKey) (Key, error) {
	if path != "" {
		return Read(path)
	}
	dir := filepath.Dir(manifestPath)
	candidates := []string{keyPath(manifestPath, public)}
	entries, _ := os.ReadDir(dir) // an unreadable folder holds no candidates
	for _, e := range entries {
		if ext := filepath.Ext(e.Name()); ext == ".key" || ext == ".pem" {
			candidates = append(candidates, filepath.Join(dir, e.Name()))
		}
	}
	for _, candidate := range candidates {
		if info, err := os.Stat(candidate); err != nil || !info.Mode().IsRegular() || info.Size() > maxKeyFile {
			continue
		}
		if key, err := Read(candidate); err == nil && keyfile.Public(key.PrivateKey).Equal(public) {
			return key, nil
		}
	}
	return Key{}, failure.InFile(manifestPath, failure.WithHint(
		fmt.Errorf("no readable .key or .pem file in the folder %q holds the private half of its key", dir),
		"name the key's file with --key"))
}

// Package keyring reads, generates and saves the user's key files. When no key is named, it looks
// for the right one beside the document that is to be signed.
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
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/rotation"
)

// maxKeyFile is the size above which [Find] skips a file, so that it does not read large unrelated
// files.
const maxKeyFile = 16 << 10

var errNamedPublic = errors.New("is named as a public key (.pub), so it is not used as a private seed; " +
	"anyone who knows a public key could sign with such a seed")

// A Key is an Ed25519 private key and the path of its file.
type Key struct {
	ed25519.PrivateKey
	Path string
	// IsNew means that the key was just generated, and has no file until [Key.Save] is called.
	IsNew bool
	// IsBareSeed means that the file has only a base64url seed, which looks the same as a public
	// key.
	IsBareSeed bool
	// isNamed means that the user named a new key's file, and so may have meant an existing key.
	isNamed bool
}

// isBarePublic reports whether a file has a base64url public key. It decides by the extension
// ".pub", because such a key looks the same as a seed.
func isBarePublic(path string, data []byte) bool {
	return keyfile.IsBareSeed(data) && filepath.Ext(path) == ".pub"
}

func parseBarePublic(path string, data []byte) (ed25519.PublicKey, error) {
	data, _ = text.Trimmed(data)
	key, err := edkey.ParsePublic(string(data))
	return key, failure.InFile(path, err)
}

// Read reads an Ed25519 private key.
func Read(path string) (Key, error) {
	data, err := readFile(path)
	if err != nil {
		return Key{}, err
	}
	key, err := keyfile.Parse(data)
	if isBarePublic(path, data) {
		err = errNamedPublic
	}
	if err != nil {
		err = failure.WithHint(err, "give an Ed25519 private key: PKCS#8 PEM, OpenSSH, a JWK, or a base64url seed")
	}
	return Key{PrivateKey: key, Path: path, IsBareSeed: keyfile.IsBareSeed(data)}, failure.InFile(path, err)
}

// ReadOrGenerate reads the key at path. If path is empty or does not exist, it generates a key
// without saving it. The new key's file is path or, if that is empty, a new file beside the
// manifest. It refuses a path that looks like a key, or like a public key's file.
func ReadOrGenerate(path, manifestPath string) (Key, error) {
	if path != "" {
		if key, err := Read(path); !errors.Is(err, fs.ErrNotExist) {
			return key, err
		}
		if err := checkNewName(path); err != nil {
			return Key{}, err
		}
	}
	key := keyfile.Generate()
	return Key{PrivateKey: key, Path: cmp.Or(path, keyPath(manifestPath, keyfile.Public(key))), IsNew: true, isNamed: path != ""}, nil
}

// A RecoveryKey is a public recovery key. Private is set only if the user named a private key's
// file.
type RecoveryKey struct {
	Public  ed25519.PublicKey
	Private Key
}

// ReadOrGenerateRecovery takes a base64url public key, or the file of a public or private key, so
// that the private key never has to be on this machine. It generates a key for a file that does not
// exist, and returns the zero value for an empty name.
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

// Save writes a new key to its file, and does nothing for an existing key. Call it before saving a
// manifest that names the key, so that a crash cannot lose the key. If the user named the file, it
// says on standard error that the key is new, so that a mistyped name shows in any output mode.
func (k Key) Save(out *output.Printer) error {
	if !k.IsNew {
		return nil
	}
	err := keyfile.Write(k.Path, k.PrivateKey)
	if err == nil && k.isNamed {
		out.Notef("note: created a NEW PRIVATE KEY in %s, because that file did not exist", k.Path)
	}
	return failure.InFile(k.Path, err)
}

// keyPath returns a file name that includes the key id, so that one key never overwrites another.
func keyPath(manifestPath string, public ed25519.PublicKey) string {
	return userfile.Stem(manifestPath) + "." + rotation.NewKey(public).ID + ".key"
}

// Find reads the key at path. If path is empty, it looks in the manifest's folder for the private
// key that matches public.
func Find(path, manifestPath string, public ed25519.PublicKey) (Key, error) {
	if path != "" {
		return Read(path)
	}
	dir := filepath.Dir(manifestPath)
	candidates := []string{keyPath(manifestPath, public)}
	entries, _ := os.ReadDir(dir) // an unreadable folder has no candidates
	for _, e := range entries {
		if ext := filepath.Ext(e.Name()); ext == ".key" || ext == ".pem" || ext == ".jwk" {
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
		fmt.Errorf("no readable .key, .pem or .jwk file in the folder %q has the matching private key", dir),
		"name the key's file with --key"))
}

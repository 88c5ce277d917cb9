package main

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/rotation"
)

// maxKeyFile spares the search for a key the reading of unrelated files.
const maxKeyFile = 16 << 10

var errNamedPublic = errors.New("is named as a public key, and anyone could sign for a key made from that")

// A signingKey is a private key and the file that holds it, or will.
type signingKey struct {
	ed25519.PrivateKey
	path  string
	isNew bool
	// isBareSeed means that the file would look the same if it held a public key.
	isBareSeed bool
}

// isBarePublic goes by the file's name, since a bare key looks like a bare seed.
func isBarePublic(path string, data []byte) bool {
	return keyfile.IsBareSeed(data) && filepath.Ext(path) == ".pub"
}

func parseBarePublic(path string, data []byte) (ed25519.PublicKey, error) {
	data, _ = text.Trimmed(data)
	key, err := edkey.ParsePublic(string(data))
	return key, inFile(path, err)
}

func readKey(path string) (signingKey, error) {
	data, err := readFile(path)
	if err != nil {
		return signingKey{}, err
	}
	key, err := keyfile.Parse(data)
	if isBarePublic(path, data) {
		err = errNamedPublic
	}
	if err != nil {
		err = withHint(err, "give an Ed25519 private key: PKCS#8 PEM, OpenSSH, or a base64url seed")
	}
	return signingKey{PrivateKey: key, path: path, isBareSeed: keyfile.IsBareSeed(data)}, inFile(path, err)
}

// readOrMakeKey reads the key at path. If there is none it makes one, unsaved,
// for that path or else for a name of its own beside the manifest.
func readOrMakeKey(path, manifestPath string) (signingKey, error) {
	if path != "" {
		if key, err := readKey(path); !errors.Is(err, fs.ErrNotExist) {
			return key, err
		}
	}
	key := keyfile.Generate()
	return signingKey{PrivateKey: key, path: cmp.Or(path, keyPath(manifestPath, keyfile.Public(key))), isNew: true}, nil
}

// A recoveryKey is the public half of one, and the private half if that was named.
type recoveryKey struct {
	public  ed25519.PublicKey
	private signingKey
}

// readOrMakeRecoveryKey takes a public key, or the file of either half, so that
// the private one need never be on this machine.
func readOrMakeRecoveryKey(name string) (k recoveryKey, err error) {
	if name == "" {
		return k, nil
	}
	data, err := readFile(name)
	if _, notKey := syntax.Base64URL(name, ed25519.PublicKeySize); errors.Is(err, fs.ErrNotExist) && notKey == nil {
		if k.public, err = edkey.ParsePublic(name); err != nil {
			return k, usagef("the recovery key %w", err)
		}
		return k, nil
	}
	if public, ok := keyfile.ParsePublic(data); ok {
		return recoveryKey{public: public}, inFile(name, edkey.Check(public))
	}
	if isBarePublic(name, data) {
		k.public, err = parseBarePublic(name, data)
		return k, err
	}
	if k.private, err = readOrMakeKey(name, ""); err == nil {
		k.public = keyfile.Public(k.private.PrivateKey)
	}
	return k, err
}

// save puts a new key on the disk. That comes before any manifest that names it.
func (k signingKey) save() error {
	if !k.isNew {
		return nil
	}
	return inFile(k.path, keyfile.Write(k.path, k.PrivateKey))
}

// keyPath gives each key a file of its own, so none ever replaces another.
func keyPath(manifestPath string, public ed25519.PublicKey) string {
	return stem(manifestPath) + "." + rotation.NewKey(public).ID + ".key"
}

// findKey reads the key at path or, without a path, looks beside the manifest
// for the private half of public.
func findKey(path, manifestPath string, public ed25519.PublicKey) (signingKey, error) {
	if path != "" {
		return readKey(path)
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
		if key, err := readKey(candidate); err == nil && keyfile.Public(key.PrivateKey).Equal(public) {
			return key, nil
		}
	}
	return signingKey{}, inFile(manifestPath, withHint(
		fmt.Errorf("no readable .key or .pem file in the folder %q holds the private half of its key", dir),
		"name the key's file with --key"))
}

// readSigner reads an Ed25519 or P-256 private key.
func readSigner(path string) (crypto.Signer, error) {
	return readAs(path, func(data []byte) (crypto.Signer, error) {
		key, err := keyfile.ParseAny(data)
		if isBarePublic(path, data) {
			return nil, errNamedPublic
		}
		if signer, ok := key.(crypto.Signer); ok && pubkey.Algorithm(signer.Public()) != "" {
			return signer, nil
		}
		return nil, cmp.Or(err, errors.New("is not an Ed25519 or P-256 private key"))
	})
}

// readPublicKey takes the file of either half of a key.
func readPublicKey(path string) (crypto.PublicKey, error) {
	data, err := readFile(path)
	if key := keyfile.ParseAnyPublic(data); key != nil || err != nil {
		return key, err
	}
	if isBarePublic(path, data) {
		return parseBarePublic(path, data)
	}
	private, err := readSigner(path)
	if err != nil {
		return nil, err
	}
	return private.Public(), nil
}

// findSigner is findKey for a key of either kind. Only an Ed25519 key is looked for.
func findSigner(path, beside string, public crypto.PublicKey) (crypto.Signer, error) {
	if path != "" {
		return readSigner(path)
	}
	wanted, ok := public.(ed25519.PublicKey)
	if !ok {
		return nil, inFile(beside, withHint(errors.New("shows no Ed25519 key of its holder"), "name the holder's key with --key"))
	}
	key, err := findKey("", beside, wanted)
	if err != nil {
		return nil, err
	}
	return key.PrivateKey, nil
}

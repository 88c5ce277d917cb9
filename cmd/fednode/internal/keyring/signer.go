package keyring

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"errors"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/pubkey"
)

// ReadSigner reads an Ed25519 or P-256 private key.
func ReadSigner(path string) (crypto.Signer, error) {
	data, err := readFile(path)
	if err != nil {
		return nil, err
	}
	if isBarePublic(path, data) {
		return nil, failure.InFile(path, errNamedPublic)
	}
	key, err := keyfile.ParseAny(data)
	if signer, ok := key.(crypto.Signer); ok && pubkey.Algorithm(signer.Public()) != "" {
		return signer, nil
	}
	return nil, failure.InFile(path, cmp.Or(err, errors.New("is not an Ed25519 or P-256 private key")))
}

// ReadPublicKey reads a public key, from the file of either a public or a private key.
func ReadPublicKey(path string) (crypto.PublicKey, error) {
	data, err := readFile(path)
	if key := keyfile.ParseAnyPublic(data); key != nil || err != nil {
		return key, err
	}
	if isBarePublic(path, data) {
		return parseBarePublic(path, data)
	}
	private, err := ReadSigner(path)
	if err != nil {
		return nil, err
	}
	return private.Public(), nil
}

// FindSigner is [Find] for an Ed25519 or P-256 key. A P-256 key must be named by path, because the
// search finds only Ed25519 keys.
func FindSigner(path, beside string, public crypto.PublicKey) (crypto.Signer, error) {
	if path != "" {
		return ReadSigner(path)
	}
	wanted, ok := public.(ed25519.PublicKey)
	if !ok {
		return nil, failure.InFile(beside,
			failure.WithHint(errors.New("has no Ed25519 holder key, so the private key cannot be found automatically"),
				"name the holder's key with --key"))
	}
	key, err := Find("", beside, wanted)
	if err != nil {
		return nil, err
	}
	return key.PrivateKey, nil
}

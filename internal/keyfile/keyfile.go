// Package keyfile reads and writes Ed25519 private keys.
//
// It writes PKCS#8 PEM. It reads that, also in a bundle with certificates, and
// PKCS#8 DER, OpenSSH keys, JWKs, and the base64url seeds that Stigmem uses. No
// error repeats a key's content.
package keyfile

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/text"
)

var errPublic = errors.New("this is a public key; give the private one")

// Generate returns a new key.
func Generate() ed25519.PrivateKey {
	seed := make([]byte, ed25519.SeedSize)
	rand.Read(seed)
	return ed25519.NewKeyFromSeed(seed)
}

// Public returns the public half of key.
func Public(key ed25519.PrivateKey) ed25519.PublicKey { return key.Public().(ed25519.PublicKey) }

// Write stores key durably in a new file with mode 0600. It never overwrites.
func Write(path string, key ed25519.PrivateKey) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return safefile.Create(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600)
}

// Read returns the key in a file.
func Read(path string) (ed25519.PrivateKey, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// Parse returns the key in data.
func Parse(data []byte) (ed25519.PrivateKey, error) {
	key, err := ParseAny(data)
	if err != nil {
		return nil, err
	}
	if key, ok := key.(ed25519.PrivateKey); ok {
		return key, nil
	}
	algorithm, _, _ := strings.Cut(strings.TrimPrefix(fmt.Sprintf("%T", key), "*"), ".")
	return nil, fmt.Errorf("this is an %s key, want Ed25519", strings.ToUpper(algorithm))
}

// ParseAny is like [Parse], but accepts a key of any algorithm, and also SEC 1
// PEM.
func ParseAny(data []byte) (crypto.PrivateKey, error) {
	if key, err := x509.ParsePKCS8PrivateKey(data); err == nil {
		return key, nil
	}
	data, err := text.Trimmed(data)
	if err != nil {
		return nil, errors.New("not a key file: it is neither text nor PKCS#8 DER")
	}
	if b := parseBundle(data); b.blocks != nil {
		return b.private()
	}
	switch {
	case len(data) == 0:
		return nil, errors.New("the key file is empty")
	case bytes.HasPrefix(data, []byte("ssh-")):
		return nil, errPublic
	case bytes.Contains(data, []byte("-----BEGIN")):
		return nil, errDamagedPEM
	case data[0] == '{':
		return parsePrivateJWK(data)
	}
	seed, err := syntax.Base64URL(string(data), ed25519.SeedSize)
	if err != nil {
		return nil, fmt.Errorf("not a PEM, OpenSSH or JWK key, and as a seed it %w", err)
	}
	return ed25519.NewKeyFromSeed(seed), nil
}

// ParsePublic returns the Ed25519 public key in data, if data is one in PEM,
// OpenSSH or JWK format, or a certificate. The caller must check that the point
// is valid.
func ParsePublic(data []byte) (ed25519.PublicKey, bool) {
	key, ok := ParseAnyPublic(data).(ed25519.PublicKey)
	return key, ok
}

// ParseAnyPublic is like [ParsePublic], but accepts other algorithms too.
// It returns nil if data is not a public key.
func ParseAnyPublic(data []byte) crypto.PublicKey {
	data, _ = text.Trimmed(data)
	if b := parseBundle(data); b.blocks != nil {
		return b.public()
	}
	if line, _, _, _, err := ssh.ParseAuthorizedKey(data); err == nil && line.Type() == ssh.KeyAlgoED25519 {
		return line.(ssh.CryptoPublicKey).CryptoPublicKey()
	}
	return parsePublicJWK(data)
}

// IsBareSeed reports whether data is a base64url seed, the one format that
// [Parse] cannot tell from a public key.
func IsBareSeed(data []byte) bool {
	data, _ = text.Trimmed(data)
	_, err := syntax.Base64URL(string(data), ed25519.SeedSize)
	return err == nil
}

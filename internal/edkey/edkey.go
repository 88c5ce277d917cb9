// Package edkey parses Ed25519 keys and signatures, with the checks that
// crypto/ed25519 leaves out.
package edkey

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"filippo.io/edwards25519"
	"filippo.io/edwards25519/field"

	"github.com/fednode/fednode/internal/syntax"
)

// ParsePublic decodes a base64url public key and applies [Check].
func ParsePublic(s string) (ed25519.PublicKey, error) {
	key, err := syntax.Base64URL(s, ed25519.PublicKeySize)
	if err != nil {
		return nil, err
	}
	if err := Check(key); err != nil {
		return nil, err
	}
	return key, nil
}

// Fingerprint returns what operators compare when they peer: "sha256:" and the
// hex SHA-256 of the key's base64url text.
func Fingerprint(key ed25519.PublicKey) string {
	return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(syntax.FormatBase64URL(key))))
}

// ParseFingerprint returns s, in lower case, if it has the form of a fingerprint.
func ParseFingerprint(s string) (string, error) {
	s = strings.ToLower(strings.TrimSpace(s))
	digits, ok := strings.CutPrefix(s, "sha256:")
	if _, err := syntax.SHA256(digits); !ok || err != nil {
		return "", errors.New(`is not "sha256:" and 64 hex digits`)
	}
	return s, nil
}

// ParseSignature decodes a base64url signature.
func ParseSignature(s string) ([]byte, error) { return syntax.Base64URL(s, ed25519.SignatureSize) }

// Check rejects a small-order key, for which anyone can sign, and a key that is
// not in its canonical encoding. ed25519.Verify accepts both: under the
// identity point, one signature is valid for every message.
func Check(key ed25519.PublicKey) error {
	point, err := new(edwards25519.Point).SetBytes(key)
	if err != nil {
		return errors.New("is not a point on the Ed25519 curve")
	}
	y := bytes.Clone(key)
	y[31] &= 0x7f
	if reduced, err := new(field.Element).SetBytes(y); err != nil || !bytes.Equal(reduced.Bytes(), y) {
		return errors.New("is not a canonical Ed25519 key")
	}
	if point.MultByCofactor(point).Equal(edwards25519.NewIdentityPoint()) == 1 {
		return errors.New("is a small-order Ed25519 key, for which anyone can sign")
	}
	return nil
}

// Public returns the public half of an Ed25519 signer.
func Public(signer crypto.Signer) (ed25519.PublicKey, error) {
	key, ok := signer.Public().(ed25519.PublicKey)
	if !ok {
		return nil, fmt.Errorf("the key is a %T, want Ed25519", signer.Public())
	}
	return key, nil
}

// X25519 converts an Ed25519 key, which must have passed [Check], to the X25519
// encryption key that did:key derives from it.
func X25519(key ed25519.PublicKey) (*ecdh.PublicKey, error) {
	point, err := new(edwards25519.Point).SetBytes(key)
	if err != nil {
		return nil, err
	}
	return ecdh.X25519().NewPublicKey(point.BytesMontgomery())
}

// Sign returns signer's signature of message, in base64url.
func Sign(signer crypto.Signer, message []byte) (string, error) {
	sig, err := signer.Sign(rand.Reader, message, crypto.Hash(0))
	return syntax.FormatBase64URL(sig), err
}

// Package pubkey parses, encodes and uses the public keys of external formats:
// Ed25519, X25519 and P-256, as JWKs, multikeys and SPKI.
//
// A key is an [ed25519.PublicKey], an [*ecdsa.PublicKey] on P-256, or an
// [*ecdh.PublicKey] on X25519. Every parser checks the point.
package pubkey

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"

	"github.com/fednode/fednode/internal/edkey"
)

// SignatureSize is the size of both an Ed25519 and an ES256 signature.
const SignatureSize = 64

// ErrUnsupported means that a key may be valid, but is of another type.
var ErrUnsupported = errors.New("is not an Ed25519, X25519 or P-256 key")

// Equal reports whether a and b are the same key.
func Equal(a, b crypto.PublicKey) bool {
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}

// ParseSPKI reads a SubjectPublicKeyInfo in DER.
func ParseSPKI(der []byte) (crypto.PublicKey, error) {
	key, err := x509.ParsePKIXPublicKey(der)
	if err != nil {
		return nil, errors.New("is not a public key in SPKI form")
	}
	if key, ok := key.(ed25519.PublicKey); ok {
		return key, edkey.Check(key)
	}
	_, err = JWK(key)
	return key, err
}

// Verify reports whether signature is key's signature of message. It is
// Ed25519, or ES256 as the concatenation of r and s.
func Verify(key crypto.PublicKey, message, signature []byte) bool {
	if len(signature) != SignatureSize {
		return false
	}
	switch key := key.(type) {
	case ed25519.PublicKey:
		return len(key) == ed25519.PublicKeySize && ed25519.Verify(key, message, signature)
	case *ecdsa.PublicKey:
		digest := sha256.Sum256(message)
		r, s := new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])
		return key.Curve == elliptic.P256() && ecdsa.Verify(key, digest[:], r, s)
	}
	return false
}

// Algorithm returns the JOSE algorithm name for key, or "" if key cannot verify
// signatures.
func Algorithm(key crypto.PublicKey) string {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return "EdDSA"
	case *ecdsa.PublicKey:
		if key.Curve == elliptic.P256() {
			return "ES256"
		}
	}
	return ""
}

// Sign returns the signature that [Verify] checks.
func Sign(signer crypto.Signer, message []byte) ([]byte, error) {
	switch Algorithm(signer.Public()) {
	case "EdDSA":
		return signer.Sign(rand.Reader, message, crypto.Hash(0))
	case "":
		return nil, fmt.Errorf("the key is a %T, want Ed25519 or P-256", signer.Public())
	}
	digest := sha256.Sum256(message)
	der, err := signer.Sign(rand.Reader, digest[:], crypto.SHA256)
	if err != nil {
		return nil, err
	}
	var parts struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(der, &parts); err != nil {
		return nil, err
	}
	return append(parts.R.FillBytes(make([]byte, 32)), parts.S.FillBytes(make([]byte, 32))...), nil
}

// Agreement returns the ECDH key with which to encrypt for the owner of key.
func Agreement(key crypto.PublicKey) (*ecdh.PublicKey, error) {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return edkey.X25519(key)
	case *ecdsa.PublicKey:
		return key.ECDH()
	case *ecdh.PublicKey:
		return key, nil
	}
	return nil, ErrUnsupported
}

// PrivateAgreement returns the private half of what [Agreement] returns.
func PrivateAgreement(key crypto.PrivateKey) (*ecdh.PrivateKey, error) {
	switch key := key.(type) {
	case ed25519.PrivateKey:
		scalar := sha512.Sum512(key.Seed())
		return ecdh.X25519().NewPrivateKey(scalar[:32])
	case *ecdsa.PrivateKey:
		return key.ECDH()
	case *ecdh.PrivateKey:
		return key, nil
	}
	return nil, ErrUnsupported
}

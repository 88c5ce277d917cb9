package pubkey

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// ParseJWK parses a public JWK that is in JCS form. It does not use go-jose,
// which lacks X25519.
func ParseJWK(raw []byte) (crypto.PublicKey, error) {
	jwk, err := ijson.Inner(raw)
	if err != nil {
		return nil, err
	}
	f := &ijson.Fields{Object: jwk}
	coordinate := func(name string) []byte {
		return ijson.Text(f, name, func(s string) ([]byte, error) { return syntax.Base64URL(s, 32) })
	}
	var key crypto.PublicKey
	switch kind := jwk.Text("kty") + " " + jwk.Text("crv"); {
	case jwk.Has("d"):
		return nil, errors.New("contains a private key, which is therefore no longer secret")
	case kind == "OKP Ed25519":
		key = ijson.Text(f, "x", edkey.ParsePublic)
	case kind == "OKP X25519":
		key, err = ecdh.X25519().NewPublicKey(coordinate("x"))
	case kind == "EC P-256":
		key, err = ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, coordinate("x"), coordinate("y")))
	default:
		return nil, ErrUnsupported
	}
	if f.Err() != nil {
		return nil, f.Err()
	}
	if err != nil {
		return nil, errors.New("is not a point on its curve")
	}
	return key, nil
}

// JWK returns the members of a key that RFC 7638 requires, and no others.
func JWK(key crypto.PublicKey) (ijson.Object, error) {
	jwk := func(kind, curve string, x []byte) ijson.Object {
		return ijson.Object{}.WithText("kty", kind).WithText("crv", curve).WithText("x", syntax.FormatBase64URL(x))
	}
	if key, ok := key.(ed25519.PublicKey); ok {
		return jwk("OKP", "Ed25519", key), nil
	}
	switch point, err := Agreement(key); {
	case err == nil && point.Curve() == ecdh.X25519():
		return jwk("OKP", "X25519", point.Bytes()), nil
	case err == nil && point.Curve() == ecdh.P256():
		return jwk("EC", "P-256", point.Bytes()[1:33]).WithText("y", syntax.FormatBase64URL(point.Bytes()[33:])), nil
	}
	return ijson.Object{}, ErrUnsupported
}

// Thumbprint returns a key's RFC 7638 thumbprint, or "" if it has no JWK.
func Thumbprint(key crypto.PublicKey) string {
	jwk, err := JWK(key)
	if err != nil {
		return ""
	}
	sum := sha256.Sum256(jwk.Bytes())
	return syntax.FormatBase64URL(sum[:])
}

// ParseSigning parses a key that can verify signatures. raw is in JCS form, and
// is either a JWK or a string with an Ed25519 key in base64url.
func ParseSigning(raw []byte) (crypto.PublicKey, error) {
	if text, ok := ijson.AsText(raw); ok {
		return edkey.ParsePublic(text)
	}
	key, err := ParseJWK(raw)
	if err == nil && Algorithm(key) == "" {
		return nil, errors.New("is not an Ed25519 or P-256 key")
	}
	return key, err
}

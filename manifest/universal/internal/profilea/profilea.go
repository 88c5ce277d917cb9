// Package profilea creates the signature objects of Universal Manifest's
// Signature Profile A, which is Ed25519 over JCS (RFC 8785).
package profilea

import (
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// Sign returns the signature member for a signing input.
func Sign(key crypto.Signer, keyRef string, input []byte, now time.Time) (ijson.Object, error) {
	public, err := edkey.Public(key)
	if err != nil {
		return ijson.Object{}, err
	}
	spki, _ := x509.MarshalPKIXPublicKey(public) // never fails for an Ed25519 key
	value, err := edkey.Sign(key, input)
	return ijson.Object{}.
		WithText("algorithm", shape.Algorithm).
		WithText("canonicalization", shape.Canonicalization).
		WithText("keyRef", keyRef).
		WithText("publicKeySpkiB64", base64.StdEncoding.EncodeToString(spki)).
		WithText("created", syntax.FormatTime(now)).
		WithText("value", value), err
}

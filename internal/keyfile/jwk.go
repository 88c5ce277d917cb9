package keyfile

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// findJWK returns the JWK in data, which is a JWK or a JWK Set with one key.
func findJWK(data []byte) (ijson.Object, error) {
	jwk, err := ijson.ParseObject(data)
	if err != nil { // the JSON reader's error may quote the key
		return jwk, errors.New("the file starts like a JWK, but is not valid JSON")
	}
	if jwk.Has("keys") {
		keys := ijson.Items(jwk.Get("keys"))
		if len(keys) != 1 {
			return jwk, fmt.Errorf("the JWK Set has %d keys; save the right one in a file of its own", len(keys))
		}
		jwk, err = ijson.Inner(keys[0])
	}
	if err != nil || !jwk.Has("kty") {
		return jwk, errors.New(`this is JSON, but not a JWK: it has no member "kty"`)
	}
	return jwk, nil
}

// parsePublicJWK returns nil unless data has a JWK without a private key.
func parsePublicJWK(data []byte) crypto.PublicKey {
	if jwk, err := findJWK(data); err == nil {
		if key, err := pubkey.ParseJWK(jwk.Bytes()); err == nil {
			return key
		}
	}
	return nil
}

func parsePrivateJWK(data []byte) (crypto.PrivateKey, error) {
	jwk, err := findJWK(data)
	if err != nil {
		return nil, err
	}
	public, err := pubkey.ParseJWK(jwk.Without("d").Bytes())
	if err != nil {
		return nil, fmt.Errorf("the JWK %w", err)
	}
	if !jwk.Has("d") {
		return nil, errPublic
	}
	secret, err := syntax.Base64URL(jwk.Text("d"), 32)
	if err != nil {
		return nil, errors.New(`the JWK's "d" is not 32 bytes in base64url`)
	}
	var key interface{ Public() crypto.PublicKey }
	switch public.(type) {
	case ed25519.PublicKey:
		key = ed25519.NewKeyFromSeed(secret)
	case *ecdsa.PublicKey:
		key, err = ecdsa.ParseRawPrivateKey(elliptic.P256(), secret)
	default:
		key, err = ecdh.X25519().NewPrivateKey(secret)
	}
	if err != nil || !pubkey.Equal(key.Public(), public) {
		return nil, errors.New(`the JWK's "d" is not the private half of its public key`)
	}
	return key, nil
}

package did

import (
	"context"
	"crypto"
	"crypto/ecdh"
	"crypto/ed25519"
	"fmt"
	"strings"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

const keyMethod, jwkMethod = "did:key:", "did:jwk:"

// Local resolves did:key and did:jwk, which needs no network.
type Local struct{}

func isLocal(id string) bool {
	return strings.HasPrefix(id, keyMethod) || strings.HasPrefix(id, jwkMethod)
}

// Resolve implements [Resolver].
func (Local) Resolve(_ context.Context, id string) (doc Document, err error) {
	var key Key
	if multikey, ok := strings.CutPrefix(id, keyMethod); ok {
		key.ID = id + "#" + multikey
		key.Public, err = pubkey.ParseMultikey(multikey)
		key.Purposes = capableOf(key.Public)
	} else if encoded, ok := strings.CutPrefix(id, jwkMethod); ok {
		key, err = decodeJWK(encoded)
		key.ID = id + "#0"
	} else {
		return doc, ErrUnknown
	}
	if err != nil {
		return doc, fmt.Errorf("its key %w", err)
	}
	return Document{id, []Key{key}}, nil
}

func decodeJWK(encoded string) (Key, error) {
	data, err := syntax.Bytes(encoded)
	if err != nil {
		return Key{}, err
	}
	jwk, err := ijson.ParseObject(data)
	if err != nil {
		return Key{}, fmt.Errorf("is not a JWK: %w", err)
	}
	return readJWK(jwk)
}

// readJWK parses a JWK, and gives the key every purpose that its type and its
// "use" allow.
func readJWK(jwk ijson.Object) (k Key, err error) {
	k.Public, err = pubkey.ParseJWK(jwk.Bytes())
	k.Purposes = capableOf(k.Public)
	switch jwk.Text("use") {
	case "sig":
		k.Purposes &= signing
	case "enc":
		k.Purposes &= KeyAgreement
	}
	return k, err
}

func capableOf(key crypto.PublicKey) Purpose {
	switch key.(type) {
	case ed25519.PublicKey:
		return signing
	case *ecdh.PublicKey:
		return KeyAgreement
	}
	return signing | KeyAgreement
}

// FromKey returns public as the verification method of its own did:key. [Base]
// of the result's ID is that DID.
func FromKey(public crypto.PublicKey) (Key, error) {
	multikey, err := pubkey.Multikey(public)
	if err != nil {
		return Key{}, fmt.Errorf("the key %w", err)
	}
	return Key{ID: keyMethod + multikey + "#" + multikey, Public: public, Purposes: capableOf(public)}, nil
}

// withDerived adds the X25519 key that an Ed25519 did:key implies. It is
// derived only on demand, because that takes a large share of the time of a
// verification.
func (d Document) withDerived() Document {
	if !strings.HasPrefix(d.ID, keyMethod) || len(d.Keys) != 1 || d.Keys[0].Purposes != signing {
		return d
	}
	public, err := pubkey.Agreement(d.Keys[0].Public)
	if err != nil {
		return d
	}
	multikey, _ := pubkey.Multikey(public) // every X25519 key has a multikey form
	return Document{d.ID, []Key{d.Keys[0], {ID: d.ID + "#" + multikey, Public: public, Purposes: KeyAgreement}}}
}

package did

import (
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// maxKeys limits the keys in a document, and so the signature checks that one
// reference can cause.
const maxKeys = 64

// ParseDocument parses the document that was served for id. That is a DID
// document or, if id is a URL, also a JWKS or a single JWK. It skips keys of
// unknown types, and keys whose ID belongs to another document.
func ParseDocument(id string, data []byte) (Document, error) {
	keys, err := ijson.Read(data, func(f *ijson.Fields) []Key {
		switch {
		case strings.HasPrefix(id, "did:"):
		case f.Has("kty"):
			return []Key{readSetMember(id, f)}
		case f.Has("keys"):
			return ijson.List(f, "keys", maxKeys, ijson.Nested(func(f *ijson.Fields) Key { return readSetMember(id, f) }))
		}
		return readMethods(id, f)
	})
	if err != nil {
		return Document{}, err
	}
	keys = slices.DeleteFunc(keys, func(k Key) bool { return k.Public == nil || k.ID != id && Base(k.ID) != id })
	if len(keys) > maxKeys {
		return Document{}, fmt.Errorf("it has over %d keys", maxKeys)
	}
	return Document{id, keys}, nil
}

func readSetMember(id string, f *ijson.Fields) Key {
	key, err := readJWK(f.Object)
	if err != nil {
		return Key{}
	}
	key.ID = id
	if f.Has("kid") {
		key.ID = id + "#" + strings.TrimPrefix(strings.TrimPrefix(f.Text("kid"), id+"#"), "#")
	}
	return key
}

func readMethods(id string, f *ijson.Fields) []Key {
	if said := ijson.Text(f, "id", syntax.AnyText); said != id {
		f.Fail("id", fmt.Errorf("is %.200q, so this is another's document", said))
	}
	method := ijson.Nested(func(f *ijson.Fields) Key { return readMethod(id, f) })
	keys := ijson.OptionalList(f, "verificationMethod", maxKeys, method)
	for bit, name := range relationships {
		// An entry is either a reference to a verificationMethod or an embedded
		// method.
		for _, entry := range ijson.OptionalList(f, name, maxKeys, func(raw []byte) (Key, error) {
			if ref, ok := ijson.AsText(raw); ok {
				return Key{ID: absolute(id, ref)}, nil
			}
			return method(raw)
		}) {
			at := slices.IndexFunc(keys, func(k Key) bool { return k.ID == entry.ID && k.Public != nil })
			if entry.Public != nil {
				at, keys = len(keys), append(keys, entry)
			}
			if at >= 0 {
				keys[at].Purposes |= 1 << bit
			}
		}
	}
	return keys
}

func readMethod(id string, f *ijson.Fields) Key {
	key := Key{ID: absolute(id, ijson.Text(f, "id", syntax.NonEmpty))}
	if public, err := readMaterial(f.Object); err == nil {
		key.Public = public
	}
	key.Until = ijson.OptionalText(f, "expires", syntax.Time)
	if f.Has("revoked") {
		key.Until = always
	}
	return key
}

func readMaterial(method ijson.Object) (crypto.PublicKey, error) {
	switch {
	case method.Has("publicKeyJwk"):
		return pubkey.ParseJWK(method.Get("publicKeyJwk"))
	case method.Has("publicKeyMultibase"):
		return pubkey.ParseMultikey(method.Text("publicKeyMultibase"))
	case method.Text("type") == "Ed25519VerificationKey2018":
		raw, err := pubkey.Multibase("z" + method.Text("publicKeyBase58"))
		return ed25519.PublicKey(raw), errors.Join(err, edkey.Check(raw))
	}
	return nil, pubkey.ErrUnsupported
}

func absolute(id, ref string) string {
	if strings.HasPrefix(ref, "#") {
		return id + ref
	}
	return ref
}

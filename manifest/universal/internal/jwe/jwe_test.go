package jwe

import (
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/fednode/fednode/internal/ijson"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func open(data []byte, key *ecdh.PrivateKey) (string, error) {
	m := must(ijson.Read(data, Read))
	contentKey, err := m.Unlock([]*ecdh.PrivateKey{key})
	if err != nil {
		return "", err
	}
	plaintext, err := m.Open(contentKey)
	return string(plaintext), err
}

func TestGoJOSEAndThisPackageOpenEachOthers(t *testing.T) {
	key, other := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	private := must(key.ECDH())

	ours := must(Seal([]byte("secret"), []Recipient{{"a", must(other.PublicKey.ECDH())}, {"b", private.PublicKey()}}))
	parsed := must(jose.ParseEncryptedJSON(string(ours.Bytes()), []jose.KeyAlgorithm{jose.ECDH_ES_A256KW},
		[]jose.ContentEncryption{jose.A256GCM}))
	if _, header, plaintext, err := parsed.DecryptMulti(key); err != nil || header.KeyID != "b" || string(plaintext) != "secret" {
		t.Errorf("go-jose got %q for %q: %v", plaintext, header.KeyID, err)
	}

	theirs := func(enc jose.ContentEncryption, options *jose.EncrypterOptions) []byte {
		encrypter := must(jose.NewMultiEncrypter(enc, []jose.Recipient{
			{Algorithm: jose.ECDH_ES_A256KW, Key: &other.PublicKey, KeyID: "a"}, {Algorithm: jose.ECDH_ES_A256KW, Key: &key.PublicKey, KeyID: "b"},
		}, options))
		return []byte(must(encrypter.EncryptWithAuthData([]byte("secret"), []byte("more"))).FullSerialize())
	}
	if got, err := open(theirs(jose.A256GCM, nil), private); got != "secret" {
		t.Errorf("got %q: %v", got, err)
	}
	for _, data := range [][]byte{theirs(jose.A128GCM, nil), theirs(jose.A256GCM, &jose.EncrypterOptions{Compression: jose.DEFLATE})} {
		if _, err := open(data, private); !errors.Is(err, ErrUnsupported) {
			t.Errorf("got %v for %s", err, data)
		}
	}
}

func TestEveryMemberIsAuthenticated(t *testing.T) {
	key := must(ecdh.X25519().GenerateKey(rand.Reader))
	to := []Recipient{{"a", key.PublicKey()}}
	sealed, other := must(Seal([]byte("secret"), to)), must(Seal([]byte("public"), to))
	if got, err := open(sealed.Bytes(), key); got != "secret" {
		t.Fatalf("got %q: %v", got, err)
	}
	other = other.WithText("aad", "bW9yZQ").WithText("protected", "eyJlbmMiOiJBMjU2R0NNIiwiYWxnIjoiRUNESC1FUytBMjU2S1cifQ").
		With("unprotected", []byte(`{"enc":"A256GCM"}`))
	for name, value := range other.All() {
		if got, err := open(sealed.With(name, value).Bytes(), key); err == nil {
			t.Errorf("with another %s it opened as %q", name, got)
		}
	}
}

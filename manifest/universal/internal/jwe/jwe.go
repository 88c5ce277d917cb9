// Package jwe encrypts and decrypts JWEs (RFC 7516) in the general JSON
// serialization, with ECDH-ES+A256KW and A256GCM on X25519 and P-256.
//
// go-jose does not support X25519, so this package combines its key derivation
// and key wrap with crypto/ecdh.
package jwe

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ecdh"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

const (
	keyAlgorithm, contentAlgorithm = "ECDH-ES+A256KW", "A256GCM"

	keySize, ivSize, tagSize = 32, 12, 16

	// maxHeader limits the shared headers, which are processed again for each
	// recipient.
	maxHeader = 4 << 10
)

// The errors of [Message.Unlock].
var (
	errNoKey       = errors.New("none of the given keys belongs to a recipient")
	ErrUnsupported = errors.New("it is not plain " + keyAlgorithm + " with " + contentAlgorithm)
)

// A Message is a parsed JWE. Its values are not decoded until it is decrypted.
type Message struct {
	Recipients []Entry
	IV         string

	protected, ciphertext, tag, aad string
	unprotected                     ijson.Raw
}

// An Entry contains the wrapped content key for one recipient.
type Entry struct {
	KeyID   string
	header  ijson.Object
	wrapped string
}

// Read reads the members of a JWE.
func Read(f *ijson.Fields) *Message {
	return &Message{
		protected:   ijson.Text(f, "protected", syntax.NonEmpty),
		Recipients:  ijson.List(f, "recipients", ijson.MaxItems, ijson.Nested(readEntry)),
		IV:          ijson.Text(f, "iv", syntax.NonEmpty),
		ciphertext:  ijson.Text(f, "ciphertext", syntax.NonEmpty),
		tag:         ijson.Text(f, "tag", syntax.NonEmpty),
		aad:         ijson.OptionalText(f, "aad", syntax.AnyText),
		unprotected: f.Get("unprotected"),
	}
}

func readEntry(f *ijson.Fields) Entry {
	entry := ijson.Value(f, "header", ijson.Nested(func(f *ijson.Fields) Entry {
		return Entry{KeyID: ijson.Text(f, "kid", syntax.NonEmpty), header: f.Object}
	}))
	entry.wrapped = ijson.OptionalText(f, "encrypted_key", syntax.AnyText)
	return entry
}

// A Recipient is a key to encrypt for.
type Recipient struct {
	KeyID string
	Key   *ecdh.PublicKey
}

// Seal encrypts plaintext under a new content key.
func Seal(plaintext []byte, to []Recipient) (ijson.Object, error) {
	secret := make([]byte, keySize+ivSize)
	rand.Read(secret)
	contentKey, iv := secret[:keySize], secret[keySize:]
	entries := make([]ijson.Object, len(to))
	for i, r := range to {
		var err error
		if entries[i], err = wrap(contentKey, r); err != nil {
			return ijson.Object{}, fmt.Errorf("recipient %.200q: %w", r.KeyID, err)
		}
	}
	aead, err := newGCM(contentKey)
	if err != nil {
		return ijson.Object{}, err
	}
	protected := syntax.FormatBase64URL(ijson.Object{}.WithText("alg", keyAlgorithm).WithText("enc", contentAlgorithm).Bytes())
	sealed := aead.Seal(nil, iv, plaintext, []byte(protected))
	return ijson.Object{}.
		WithText("protected", protected).
		With("recipients", ijson.Array(entries, func(o ijson.Object) ijson.Raw { return o.Bytes() })).
		WithText("iv", syntax.FormatBase64URL(iv)).
		WithText("ciphertext", syntax.FormatBase64URL(sealed[:len(plaintext)])).
		WithText("tag", syntax.FormatBase64URL(sealed[len(plaintext):])), nil
}

func wrap(contentKey []byte, r Recipient) (entry ijson.Object, err error) {
	ephemeral, err := r.Key.Curve().GenerateKey(rand.Reader)
	if err != nil {
		return entry, err
	}
	epk, err := pubkey.JWK(ephemeral.PublicKey())
	if err != nil {
		return entry, err
	}
	block, err := agree(ephemeral, r.Key, nil, nil)
	if err != nil {
		return entry, err
	}
	wrapped, err := josecipher.KeyWrap(block, contentKey)
	header := ijson.Object{}.WithText("kid", r.KeyID).With("epk", epk.Bytes())
	return entry.With("header", header.Bytes()).WithText("encrypted_key", syntax.FormatBase64URL(wrapped)), err
}

// Unlock unwraps the content key, without decrypting the content. A kid is only
// a label, so each key is tried on each entry, and the key wrap's integrity
// check shows which one fits.
func (m *Message) Unlock(keys []*ecdh.PrivateKey) (contentKey []byte, err error) {
	if len(keys) == 0 {
		return nil, errNoKey
	}
	shared, err := m.sharedHeaders()
	if err != nil {
		return nil, ErrUnsupported
	}
	err = errNoKey
	for _, entry := range m.Recipients {
		header, ok := joinHeaders(append(shared, entry.header))
		if !ok || header.Text("alg") != keyAlgorithm || header.Text("enc") != contentAlgorithm || header.Has("zip") || header.Has("crit") {
			err = ErrUnsupported
			continue
		}
		for _, key := range keys {
			if contentKey, err := unwrap(header, entry.wrapped, key); err == nil {
				return contentKey, nil
			}
		}
	}
	return nil, err
}

func (m *Message) sharedHeaders() ([]ijson.Object, error) {
	data, err := syntax.Bytes(m.protected)
	if err != nil || len(data)+len(m.unprotected) > maxHeader {
		return nil, ErrUnsupported
	}
	protected, err := ijson.ParseObject(data)
	if err != nil || m.unprotected == nil {
		return []ijson.Object{protected}, err
	}
	unprotected, err := ijson.Inner(m.unprotected)
	return []ijson.Object{protected, unprotected}, err
}

// joinHeaders merges the relevant header parameters. It fails if one appears in
// more than one header.
func joinHeaders(headers []ijson.Object) (joined ijson.Object, ok bool) {
	for _, name := range []string{"alg", "enc", "epk", "apu", "apv", "zip", "crit"} {
		for _, h := range headers {
			if value := h.Get(name); value != nil && joined.Has(name) {
				return joined, false
			} else if value != nil {
				joined = joined.With(name, value)
			}
		}
	}
	return joined, true
}

func unwrap(header ijson.Object, wrapped string, key *ecdh.PrivateKey) ([]byte, error) {
	f := &ijson.Fields{Object: header}
	epk := ijson.Value(f, "epk", pubkey.ParseJWK)
	if _, ok := epk.(ed25519.PublicKey); ok {
		return nil, ErrUnsupported
	}
	apu, apv := ijson.OptionalText(f, "apu", syntax.Bytes), ijson.OptionalText(f, "apv", syntax.Bytes)
	ciphertext, notWrapped := syntax.Base64URL(wrapped, keySize+8)
	ephemeral, notKey := pubkey.Agreement(epk)
	if err := errors.Join(f.Err(), notWrapped, notKey); err != nil {
		return nil, err
	}
	block, err := agree(key, ephemeral, apu, apv)
	if err != nil {
		return nil, err
	}
	return josecipher.KeyUnwrap(block, ciphertext)
}

// agree derives the key that wraps the content key (RFC 7518, section 4.6.2).
func agree(private *ecdh.PrivateKey, public *ecdh.PublicKey, apu, apv []byte) (cipher.Block, error) {
	secret, err := private.ECDH(public)
	if err != nil {
		return nil, err
	}
	counted := func(b []byte) []byte { return append(binary.BigEndian.AppendUint32(nil, uint32(len(b))), b...) }
	kdf := josecipher.NewConcatKDF(crypto.SHA256, secret, counted([]byte(keyAlgorithm)), counted(apu), counted(apv),
		binary.BigEndian.AppendUint32(nil, 8*keySize), nil)
	key := make([]byte, keySize)
	if _, err := io.ReadFull(kdf, key); err != nil {
		return nil, err
	}
	return aes.NewCipher(key)
}

// Open decrypts the message with the content key from [Message.Unlock].
func (m *Message) Open(contentKey []byte) ([]byte, error) {
	iv, badIV := syntax.Base64URL(m.IV, ivSize)
	tag, badTag := syntax.Base64URL(m.tag, tagSize)
	ciphertext, badText := syntax.Bytes(m.ciphertext)
	aead, badKey := newGCM(contentKey)
	if errors.Join(badIV, badTag, badText, badKey) != nil {
		return nil, errors.New("its iv, tag or ciphertext is malformed")
	}
	authenticated := m.protected
	if m.aad != "" {
		authenticated += "." + m.aad
	}
	plaintext, err := aead.Open(nil, iv, append(ciphertext, tag...), []byte(authenticated))
	if err != nil {
		return nil, errors.New("its ciphertext fails authentication")
	}
	return plaintext, nil
}

func newGCM(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

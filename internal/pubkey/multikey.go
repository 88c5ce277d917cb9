package pubkey

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"errors"
	"slices"
	"strings"

	"github.com/mr-tron/base58"

	"github.com/fednode/fednode/internal/edkey"
)

// The multicodec prefixes, as varints.
const (
	ed25519Codec = "\xed\x01"
	x25519Codec  = "\xec\x01"
	p256Codec    = "\x80\x24"
)

// maxMultibase is long enough for a signature. The limit is needed because
// decoding base58 takes quadratic time.
const maxMultibase = 128

// Multibase decodes a short value in base58btc, which starts with z.
func Multibase(s string) ([]byte, error) {
	if digits, ok := strings.CutPrefix(s, "z"); ok && len(digits) <= maxMultibase {
		if b, err := base58.Decode(digits); err == nil {
			return b, nil
		}
	}
	return nil, errors.New("is not base58btc multibase")
}

// ParseMultikey parses a key in the Multikey format of did:key and
// publicKeyMultibase.
func ParseMultikey(s string) (crypto.PublicKey, error) {
	b, err := Multibase(s)
	if err != nil || len(b) < 2 {
		return nil, ErrUnsupported
	}
	switch codec, point := string(b[:2]), b[2:]; {
	case codec == ed25519Codec && len(point) == ed25519.PublicKeySize:
		return ed25519.PublicKey(point), edkey.Check(point)
	case codec == x25519Codec:
		return ecdh.X25519().NewPublicKey(point)
	case codec == p256Codec:
		x, y := elliptic.UnmarshalCompressed(elliptic.P256(), point)
		if x == nil {
			return nil, errors.New("is not a point on its curve")
		}
		return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, point[1:], y.FillBytes(make([]byte, 32))))
	}
	return nil, ErrUnsupported
}

// Multikey is the reverse of [ParseMultikey].
func Multikey(key crypto.PublicKey) (string, error) {
	encode := func(codec string, point []byte) string { return "z" + base58.Encode(append([]byte(codec), point...)) }
	if key, ok := key.(ed25519.PublicKey); ok {
		return encode(ed25519Codec, key), nil
	}
	switch point, err := Agreement(key); {
	case err == nil && point.Curve() == ecdh.X25519():
		return encode(x25519Codec, point.Bytes()), nil
	case err == nil && point.Curve() == ecdh.P256():
		b := point.Bytes()
		return encode(p256Codec, append([]byte{2 | b[64]&1}, b[1:33]...)), nil
	}
	return "", ErrUnsupported
}

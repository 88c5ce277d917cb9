package pubkey

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func signers() []crypto.Signer {
	_, ed, _ := ed25519.GenerateKey(nil)
	return []crypto.Signer{ed, must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))}
}

func TestEveryFormOfAKeyReadsBack(t *testing.T) {
	// Enough P-256 keys for both parities of y.
	for range 20 {
		s := signers()
		for prefix, key := range map[string]crypto.PublicKey{
			"z6Mk": s[0].Public(), "zDn": s[1].Public(), "z6LS": must(ecdh.X25519().GenerateKey(rand.Reader)).PublicKey(),
		} {
			multikey := must(Multikey(key))
			for _, got := range []crypto.PublicKey{
				must(ParseMultikey(multikey)), must(ParseJWK(must(JWK(key)).Bytes())), must(ParseSPKI(must(x509.MarshalPKIXPublicKey(key)))),
			} {
				if !Equal(got, key) || !strings.HasPrefix(multikey, prefix) {
					t.Fatalf("%s read back as %v", multikey, got)
				}
			}
		}
	}
}

func TestGoJOSEAgreesOnThumbprintsAndSignatures(t *testing.T) {
	for _, s := range signers() {
		want := must((&jose.JSONWebKey{Key: s.Public()}).Thumbprint(crypto.SHA256))
		if Thumbprint(s.Public()) != base64.RawURLEncoding.EncodeToString(want) {
			t.Errorf("%T: the thumbprints differ", s)
		}
		algorithm := jose.SignatureAlgorithm(Algorithm(s.Public()))
		token := must(must(must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: s}, nil)).Sign([]byte("text"))).CompactSerialize())
		dot := strings.LastIndexByte(token, '.')
		input, theirs := []byte(token[:dot]), must(base64.RawURLEncoding.DecodeString(token[dot+1:]))
		if !Verify(s.Public(), input, theirs) || Verify(s.Public(), input[1:], theirs) || Verify(s.Public(), input, theirs[1:]) {
			t.Errorf("%T: a signature was misjudged", s)
		}
		ours := token[:dot+1] + base64.RawURLEncoding.EncodeToString(must(Sign(s, input)))
		if _, err := must(jose.ParseSignedCompact(ours, []jose.SignatureAlgorithm{algorithm})).Verify(s.Public()); err != nil {
			t.Errorf("%T: %v", s, err)
		}
	}
}

func TestUnsafeKeysAreRefused(t *testing.T) {
	one := `"AQ` + strings.Repeat("A", 41) + `"`
	for jwk, want := range map[string]string{
		`{"crv":"Ed25519","kty":"OKP","x":` + one + `}`:                "small-order",
		`{"crv":"P-256","kty":"EC","x":` + one + `,"y":` + one + `}`:   "not a point",
		`{"crv":"P-256","kty":"EC","x":` + one + `}`:                   "y: is missing",
		`{"crv":"X25519","d":` + one + `,"kty":"OKP","x":` + one + `}`: "private key",
		`{"crv":"P-384","kty":"EC"}`:                                   ErrUnsupported.Error(),
	} {
		if _, err := ParseJWK([]byte(jwk)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", jwk, err, want)
		}
	}
}

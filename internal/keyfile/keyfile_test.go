package keyfile_test

import (
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/testdoc"
)

var key = testdoc.NewKey("key file").Private

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func armor(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func pkcs8(key crypto.PrivateKey) string {
	return armor("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
}

func certificate(key crypto.Signer) string {
	return armor("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key)))
}

// jwk returns a JWK for public, with d as its private member unless that is nil.
func jwk(public crypto.PublicKey, d []byte) string {
	members := must(pubkey.JWK(public))
	if d != nil {
		members = members.WithText("d", base64.RawURLEncoding.EncodeToString(d))
	}
	return string(members.Bytes())
}

var spki = armor("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public())))

func formats() map[string]string {
	return map[string]string{
		"PKCS#8":      pkcs8(key),
		"OpenSSH":     string(pem.EncodeToMemory(must(ssh.MarshalPrivateKey(key, "comment")))),
		"bundle":      "Bag Attributes\n" + certificate(keyfile.Generate()) + spki + "Key Attributes: <No Attributes>\n" + pkcs8(key),
		"JWK":         jwk(key.Public(), key.Seed()),
		"JWK Set":     `{"keys": [` + jwk(key.Public(), key.Seed()) + "]}",
		"seed":        base64.RawURLEncoding.EncodeToString(key.Seed()),
		"padded seed": base64.URLEncoding.EncodeToString(key.Seed()),
	}
}

func TestParse(t *testing.T) {
	for format, file := range formats() {
		crlf := strings.ReplaceAll(file+"\n", "\n", "\r\n")
		for saved, data := range map[string]string{
			"as is": file, "with a newline": file + "\n", "with CRLF": crlf, "with a mark": "\ufeff" + file,
			"in UTF-16": "\xff\xfe" + strings.Join(strings.Split(crlf, ""), "\x00") + "\x00",
		} {
			if got, err := keyfile.Parse([]byte(data)); !key.Equal(got) {
				t.Errorf("%s, %s: another key, or %v", format, saved, err)
			}
		}
	}
	if got, err := keyfile.Parse(must(x509.MarshalPKCS8PrivateKey(key))); !key.Equal(got) {
		t.Errorf("DER: another key, or %v", err)
	}
}

func TestParseNamesTheFault(t *testing.T) {
	seed := formats()["seed"]
	for _, c := range []struct{ data, want string }{
		{"\n", "empty"},
		{pkcs8(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))), "ECDSA key, want Ed25519"},
		{spki, "public key"},
		{certificate(key), "a certificate, but no private key"},
		{certificate(key) + pkcs8(key)[:70], "cut short"},
		{jwk(key.Public(), nil), "public key"},
		{jwk(keyfile.Generate().Public(), key.Seed()), "not the private half"},
		{jwk(key.Public(), key.Seed()[:30]), "not 32 bytes"},
		{`{"d": ` + seed + "}", "not valid JSON"},
		{`{"kty": "RSA", "d": "AQAB"}`, "not an Ed25519"},
		{`{"keys": [{}, {}]}`, "has 2 keys"},
		{`{"keys": []}`, "has 0 keys"},
		{`{"entity_uri": "urn:a"}`, "not a JWK"},
		{string(ssh.MarshalAuthorizedKey(must(ssh.NewPublicKey(key.Public())))), "public key"},
		{string(pem.EncodeToMemory(must(ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte("p"))))), "ssh-keygen -p"},
		{armor("ENCRYPTED PRIVATE KEY", []byte("x")), "openssl pkey"},
		{pkcs8(key)[:70], "cut short"},
		{seed[:40], "has 30 bytes"},
	} {
		_, err := keyfile.Parse([]byte(c.data))
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), seed[:12]) {
			t.Errorf("got %v, want %q and no secret", err, c.want)
		}
	}
}

func TestAJWKMayHaveAnotherCurve(t *testing.T) {
	p256, x25519 := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdh.X25519().GenerateKey(rand.Reader))
	if got, err := keyfile.ParseAny([]byte(jwk(p256.Public(), must(p256.Bytes())))); !p256.Equal(got) {
		t.Errorf("P-256: another key, or %v", err)
	}
	if got, err := keyfile.ParseAny([]byte(jwk(x25519.Public(), x25519.Bytes()))); !x25519.Equal(got) {
		t.Errorf("X25519: another key, or %v", err)
	}
}

func TestParsePublicNeverTakesAnIssuersKey(t *testing.T) {
	issuer := certificate(keyfile.Generate())
	for _, data := range []string{spki, issuer + spki, certificate(key), jwk(key.Public(), nil)} {
		if got, _ := keyfile.ParsePublic([]byte(data)); !got.Equal(key.Public()) {
			t.Errorf("the key was not found in %s", data)
		}
	}
	for _, data := range []string{issuer + pkcs8(key), issuer + pkcs8(key)[:70], issuer + certificate(key), jwk(key.Public(), key.Seed())} {
		if got := keyfile.ParseAnyPublic([]byte(data)); got != nil {
			t.Errorf("a public key was taken from %s", data)
		}
	}
}

func TestWrite(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.key")
	if err := keyfile.Write(path, key); err != nil {
		t.Fatal(err)
	}
	if err := keyfile.Write(path, keyfile.Generate()); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second write gave %v", err)
	}
	if data, mode := must(os.ReadFile(path)), must(os.Stat(path)).Mode(); string(data) != pkcs8(key) || mode != 0o600 {
		t.Errorf("wrote %s with mode %v", data, mode)
	}
}

func FuzzParse(f *testing.F) {
	for _, file := range formats() {
		f.Add([]byte(file))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := keyfile.Parse(data); err == nil && !ed25519.Verify(keyfile.Public(key), data, ed25519.Sign(key, data)) {
			t.Error("the key's halves do not match")
		}
	})
}

package keyfile_test

import (
	"crypto"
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

func formats() map[string]string {
	return map[string]string{
		"PKCS#8":      pkcs8(key),
		"OpenSSH":     string(pem.EncodeToMemory(must(ssh.MarshalPrivateKey(key, "comment")))),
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
		{armor("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public()))), "public key"},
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

package did

import (
	"crypto/ecdh"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	key      = testdoc.NewKey("key")
	multikey = must(pubkey.Multikey(key.Public()))
	jwk      = string(must(pubkey.JWK(key.Public())).Bytes())
)

// outcome is "ok" if ref leads to key, and else the error.
func outcome(d Document, err error, ref string, purposes Purpose) string {
	if err == nil {
		var keys []Key
		if keys, err = d.Find(ref, purposes, testdoc.Now); err == nil && pubkey.Equal(keys[0].Public, key.Public()) {
			return "ok"
		}
	}
	return fmt.Sprint(err)
}

func TestADocumentGivesEachKeyOnlyItsPurposes(t *testing.T) {
	const id = "https://a.example/keys"
	method := func(id, more string) string { return fmt.Sprintf(`{"id":%q,"publicKeyJwk":%s%s}`, id, jwk, more) }
	document := func(members string) string { return `{"id":"` + id + `",` + members + `}` }
	for text, want := range map[string]string{
		document(`"verificationMethod":[` + method("#k", "") + `],"assertionMethod":["` + id + `#k"]`):    "ok",
		document(`"assertionMethod":[{"id":"#k","publicKeyMultibase":"` + multikey + `"}]`):               "ok",
		document(`"assertionMethod":[{"id":"#r","publicKeyJwk":{"kty":"RSA"}},` + method("#k", "") + `]`): "ok",
		`{"keys":[{"kid":"k",` + jwk[1:] + `]}`:                                                           "ok",
		`{"kid":"k","use":"sig",` + jwk[1:]:                                                               "ok",
		`{"kid":"k","use":"enc",` + jwk[1:]:                                                               "not listed under assertionMethod",
		`{"kid":"k","d":"secret",` + jwk[1:]:                                                              "has no key",
		document(`"verificationMethod":[` + method("#k", "") + `],"authentication":["#k"]`):               "not listed under assertionMethod",
		document(`"assertionMethod":[` + method("#other", "") + `]`):                                      "has no key",
		document(`"assertionMethod":[` + method("did:web:b.example#k", "") + `]`):                         "has no key",
		document(`"assertionMethod":[` + method("#k", `,"revoked":"2099-01-01T00:00:00Z"`) + `]`):         "revoked",
		document(`"assertionMethod":[` + method("#k", `,"expires":"2030-01-01T00:00:00Z"`) + `]`):         "expired",
		`{"id":"did:web:b.example","assertionMethod":[` + method(id+"#k", "") + `]}`:                      "another's document",
	} {
		d, err := ParseDocument(id, []byte(text))
		if got := outcome(d, err, id+"#k", AssertionMethod); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestALocalDIDIsItsKey(t *testing.T) {
	identity := must(pubkey.Multikey(append(ed25519.PublicKey{1}, make([]byte, 31)...)))
	for id, want := range map[string]string{
		"did:key:" + multikey: "ok",
		"did:jwk:" + base64.RawURLEncoding.EncodeToString([]byte(jwk)): "ok",
		"did:key:" + multikey[:40]:                                     "is not an Ed25519",
		"did:key:" + identity:                                          "small-order",
		"did:web:a.example":                                            ErrUnknown.Error(),
	} {
		d, err := Local{}.Resolve(t.Context(), id)
		if got := outcome(d, err, id+"#any", Authentication); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", id, got, want)
		}
	}
	d := must(Local{}.Resolve(t.Context(), "did:key:"+multikey))
	derived := must(d.Find(d.ID, KeyAgreement, testdoc.Now))[0]
	if !must(pubkey.PrivateAgreement(key.Private)).PublicKey().Equal(derived.Public.(*ecdh.PublicKey)) ||
		!strings.Contains(derived.ID, "#z6LS") {
		t.Errorf("the derived key is %v", derived)
	}
}

func TestADIDWebLeadsToItsDocument(t *testing.T) {
	for id, want := range map[string]string{
		"did:web:a.example":                "https://a.example/.well-known/did.json",
		"did:web:a.example%3A8443:u:b%20c": "https://a.example:8443/u/b%20c/did.json",
		"https://a.example/keys?v=1":       "https://a.example/keys?v=1",
		"did:web:a.example%2Fpath":         "",
		"did:web:user%40a.example":         "",
		"did:web:a.example:u:..:v":         "",
		"did:web:a.example/path":           "",
		"http://a.example/keys":            "",
		"https://user@a.example/keys":      "",
	} {
		if got, _ := locate(id); got != want {
			t.Errorf("%s: got %q, want %q", id, got, want)
		}
	}
}

func TestTheWebTellsGoneFromUnavailable(t *testing.T) {
	var id string
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/.well-known/did.json":
			fmt.Fprintf(w, `{"id":%q,"authentication":[{"id":"#k","publicKeyJwk":%s}]}`, id, jwk)
		case "/gone/did.json":
			w.WriteHeader(http.StatusGone)
		case "/moved/did.json":
			http.Redirect(w, r, "/.well-known/did.json", http.StatusFound)
		case "/large/did.json":
			w.Write(make([]byte, maxDocument+1))
		default:
			http.NotFound(w, r)
		}
	}))
	defer server.Close()
	id = "did:web:" + strings.Replace(server.Listener.Addr().String(), ":", "%3A", 1)
	web := First(Local{}, Web(server.Client().Transport))
	for path, want := range map[string]string{
		"": "ok", ":gone": "revoked", ":moved": "status 302", ":large": "sent more than", ":none": "status 404",
	} {
		d, err := web.Resolve(t.Context(), id+path)
		got := outcome(d, err, id+path+"#k", Authentication)
		if !strings.Contains(got, want) || errors.Is(err, ErrRevoked) != (want == "revoked") {
			t.Errorf("%q: got %s, want %s", path, got, want)
		}
	}
	if _, err := Web(nil).Resolve(t.Context(), id); !errors.Is(err, refusal.FetchRefused) {
		t.Errorf("by default it went to loopback: %v", err)
	}
}

func FuzzParseDocument(f *testing.F) {
	f.Add(`{"id":"did:web:a","verificationMethod":[{"id":"#k","publicKeyMultibase":"` + multikey + `"}],"keyAgreement":["#k"]}`)
	f.Add(`{"keys":[` + jwk + `]}`)
	f.Fuzz(func(t *testing.T, text string) {
		d, _ := ParseDocument("did:web:a", []byte(text))
		for _, k := range d.Keys {
			if Base(k.ID) != d.ID || pubkey.Thumbprint(k.Public) == "" {
				t.Errorf("it has the key %v", k)
			}
		}
	})
}

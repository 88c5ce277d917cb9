package handshake

import (
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"
	"unicode/utf16"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// maxScopes and maxScope keep a stranger's entry in the waiting list small.
// Stigmem knows four scopes, of one word each.
const (
	maxScopes = 16
	maxScope  = 64
)

// A Declaration is a node's signed statement of its id, URL and key (Stigmem's Spec-05). It
// names no recipient and never expires, so it does not authenticate whoever presents it.
type Declaration struct {
	NodeID, URL string
	Key         ed25519.PublicKey
	Scopes      []string
}

// Declare returns a signed declaration.
func Declare(nodeID, url string, key crypto.Signer, now time.Time, scopes ...string) ([]byte, error) {
	public, err := edkey.Public(key)
	if err != nil {
		return nil, err
	}
	doc := ijson.Object{}.
		With("allowed_scopes", ijson.Array(scopes, ijson.String)).
		With("federation_pubkey", ijson.String(syntax.FormatBase64URL(public))).
		With("node_id", ijson.String(nodeID)).
		With("node_url", ijson.String(url)).
		With("signed_at", ijson.String(syntax.FormatTime(now.Truncate(time.Second))))
	signature, err := edkey.Sign(key, declared(doc))
	return doc.With("declaration_sig", ijson.String(signature)).Bytes(), err
}

// OpenDeclaration reads a declaration and checks its signature.
func OpenDeclaration(data []byte) (Declaration, error) {
	doc, err := ijson.ParseObject(data)
	if err != nil {
		return Declaration{}, refusal.Default(refusal.InvalidRequest, err)
	}
	f := &ijson.Fields{Object: doc}
	d := Declaration{
		NodeID: ijson.Text(f, "node_id", syntax.URI),
		URL:    ijson.Text(f, "node_url", syntax.NodeURL),
		Key:    ijson.Text(f, "federation_pubkey", edkey.ParsePublic),
		Scopes: ijson.List(f, "allowed_scopes", maxScopes, ijson.TextItem(scope)),
	}
	ijson.Text(f, "signed_at", syntax.Time)
	signature := ijson.Text(f, "declaration_sig", edkey.ParseSignature)
	if err := f.Err(); err != nil {
		return Declaration{}, refusal.InvalidRequest.Wrap(err)
	}
	if !ed25519.Verify(d.Key, declared(doc), signature) {
		return Declaration{}, refusal.SignatureInvalid.Errorf("declaration_sig: was not made by federation_pubkey over this content")
	}
	return d, nil
}

func scope(s string) (string, error) {
	if len(s) > maxScope {
		return "", errors.New("is too long for a scope")
	}
	return s, nil
}

// declared returns the bytes that a declaration's signature covers: five members, encoded as
// Stigmem nodes do it, in JCS with every non-ASCII character escaped.
func declared(doc ijson.Object) (signed []byte) {
	var five ijson.Object
	for _, name := range []string{"allowed_scopes", "federation_pubkey", "node_id", "node_url", "signed_at"} {
		five = five.With(name, doc.Get(name))
	}
	for _, unit := range utf16.Encode([]rune(string(five.Bytes()))) {
		if unit <= '~' {
			signed = append(signed, byte(unit))
		} else {
			signed = fmt.Appendf(signed, `\u%04x`, unit)
		}
	}
	return signed
}

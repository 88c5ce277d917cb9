// Package webauthn verifies a WebAuthn assertion that was made for another
// relying party, under a key that the caller already trusts.
package webauthn

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/go-webauthn/webauthn/protocol"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// A Gesture is what an authenticator reports about the moment at which it
// signed.
type Gesture struct {
	UserVerified bool
	// Exportable means that the key may be backed up, and so is not bound to a device.
	Exportable bool
}

// An Assertion has passed every check except that of its signature: see
// [Assertion.IsSignedBy].
type Assertion struct {
	Gesture
	signed, signature []byte
}

type response struct{ authenticatorData, clientData, signature []byte }

func readResponse(f *ijson.Fields) response {
	if f.Has("response") {
		return ijson.Value(f, "response", ijson.Nested(readResponse))
	}
	return response{
		ijson.Text(f, "authenticatorData", syntax.Bytes),
		ijson.Text(f, "clientDataJSON", syntax.Bytes),
		ijson.Text(f, "signature", syntax.Bytes),
	}
}

// Parse parses and checks the JSON of a PublicKeyCredential, or of its
// response. The challenge must be statement or its SHA-256. The origin must be
// in origins, unless origins is nil.
func Parse(data, statement []byte, origins []string) (Assertion, error) {
	r, err := ijson.Read(data, readResponse)
	if err != nil {
		return Assertion{}, fmt.Errorf("is not a WebAuthn assertion: %w", err)
	}
	client, notJSON := ijson.ParseObject(r.clientData)
	var authenticator protocol.AuthenticatorData
	if err := cmp.Or(notJSON, authenticator.Unmarshal(r.authenticatorData)); err != nil {
		return Assertion{}, errors.New("its client data or authenticator data is malformed")
	}
	digest, origin, flags := sha256.Sum256(statement), client.Text("origin"), authenticator.Flags
	switch challenge := client.Text("challenge"); {
	case client.Text("type") != string(protocol.AssertCeremony):
		return Assertion{}, errors.New("it is not from a webauthn.get ceremony")
	case challenge != syntax.FormatBase64URL(digest[:]) && challenge != syntax.FormatBase64URL(statement):
		return Assertion{}, errors.New("its challenge is not of this subject and attestedAt")
	case origins != nil && (!slices.Contains(origins, origin) || string(client.Get("crossOrigin")) == "true"):
		return Assertion{}, errors.New("its origin is not among the webAuthnOrigins, or is framed by another")
	case !isRelyingParty(origin, authenticator.RPIDHash):
		return Assertion{}, errors.New("its relying party does not match its origin")
	case !flags.UserPresent() || !flags.UserVerified():
		return Assertion{}, errors.New("the authenticator did not verify a user")
	}
	clientHash := sha256.Sum256(r.clientData)
	gesture := Gesture{UserVerified: true, Exportable: flags.HasBackupEligible() || flags.HasBackupState()}
	return Assertion{gesture, slices.Concat(r.authenticatorData, clientHash[:]), r.signature}, nil
}

// isRelyingParty reports whether hash is the SHA-256 of the origin's host, or
// of a parent domain.
func isRelyingParty(origin string, hash []byte) bool {
	u, err := url.Parse(origin)
	if err != nil {
		return false
	}
	for host := u.Hostname(); host != "" && len(host) < 256; _, host, _ = strings.Cut(host, ".") {
		if sum := sha256.Sum256([]byte(host)); slices.Equal(sum[:], hash) {
			return true
		}
	}
	return false
}

// IsSignedBy reports whether key signed the assertion, with Ed25519 or with
// ES256 in WebAuthn's ASN.1 encoding.
func (a Assertion) IsSignedBy(key crypto.PublicKey) bool {
	switch key := key.(type) {
	case ed25519.PublicKey:
		return pubkey.Verify(key, a.signed, a.signature)
	case *ecdsa.PublicKey:
		digest := sha256.Sum256(a.signed)
		return ecdsa.VerifyASN1(key, digest[:], a.signature)
	}
	return false
}

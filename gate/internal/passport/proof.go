package passport

import (
	"bytes"
	"crypto"
	"errors"
	"strings"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// A Proof is a signature together with the bytes that it covers.
type Proof struct {
	// KID is the ID of the signing key, or empty if the proof names none.
	KID string
	// Payload is the JCS form of the object without its proof member.
	Payload []byte
	sig     string
}

// ReadProof reads the proof of a passport, a session token or an attestation.
func ReadProof(f *ijson.Fields) Proof {
	p := ijson.Value(f, "proof", ijson.Nested(func(f *ijson.Fields) Proof {
		return Proof{KID: ijson.OptionalText(f, "kid", Name), sig: ijson.Text(f, "sig", syntax.AnyText)}
	}))
	p.Payload = f.Without("proof").Bytes()
	return p
}

// Detached returns the proof for a signature that is stored apart from its
// payload.
func Detached(payload []byte, sig string) Proof { return Proof{Payload: payload, sig: sig} }

// IsBy reports whether key signed the payload. The signature may be a raw one
// in base64url, or a compact JWS (RFC 7515).
func (p Proof) IsBy(key crypto.PublicKey) bool {
	input, sig := p.Payload, p.sig
	if header, rest, isJWS := strings.Cut(sig, "."); isJWS {
		attached, signature, _ := strings.Cut(rest, ".")
		payload := syntax.FormatBase64URL(p.Payload)
		if attached != "" && attached != payload || !p.fitsHeader(header, key) {
			return false
		}
		input, sig = []byte(header+"."+payload), signature
	}
	signature, err := syntax.Base64URL(sig, pubkey.SignatureSize)
	return err == nil && pubkey.Verify(key, input, signature)
}

// fitsHeader checks a JWS header. The algorithm is determined by the key, and
// the header must agree with it.
func (p Proof) fitsHeader(encoded string, key crypto.PublicKey) bool {
	data, err := syntax.Bytes(encoded)
	header, notJSON := ijson.ParseObject(data)
	otherKey := p.KID != "" && header.Has("kid") && !bytes.Equal(header.Get("kid"), ijson.String(p.KID))
	return errors.Join(err, notJSON) == nil && header.Text("alg") == pubkey.Algorithm(key) &&
		!header.Has("crit") && !header.Has("b64") && !otherKey
}

// Sign returns doc with a proof member signed by key. kid, which may be empty,
// names the key.
func Sign(doc ijson.Object, key crypto.Signer, kid string) (ijson.Object, error) {
	signature, err := pubkey.Sign(key, doc.Without("proof").Bytes())
	proof := ijson.Object{}.WithText("kid", kid).WithText("sig", syntax.FormatBase64URL(signature)).WithText("type", "JWS")
	return doc.With("proof", proof.Bytes()), err
}

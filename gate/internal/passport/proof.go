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

// A Proof is a signature, and what it covers.
type Proof struct {
	// KID names the key, if the proof does.
	KID string
	// Payload is the JCS form of the object less its proof.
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

// Detached returns the proof that sig is of payload.
func Detached(payload []byte, sig string) Proof { return Proof{Payload: payload, sig: sig} }

// IsBy reports whether key has signed the payload, by itself or as a JWS.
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

// fitsHeader takes the algorithm from the key, and holds the header to it.
func (p Proof) fitsHeader(encoded string, key crypto.PublicKey) bool {
	data, err := syntax.Bytes(encoded)
	header, notJSON := ijson.ParseObject(data)
	otherKey := p.KID != "" && header.Has("kid") && !bytes.Equal(header.Get("kid"), ijson.String(p.KID))
	return errors.Join(err, notJSON) == nil && header.Text("alg") == pubkey.Algorithm(key) && !header.Has("crit") && !header.Has("b64") && !otherKey
}

// Sign returns doc with a proof by key, whose name is kid if it has one.
func Sign(doc ijson.Object, key crypto.Signer, kid string) (ijson.Object, error) {
	signature, err := pubkey.Sign(key, doc.Without("proof").Bytes())
	proof := ijson.Object{}.WithText("kid", kid).WithText("sig", syntax.FormatBase64URL(signature)).WithText("type", "JWS")
	return doc.With("proof", proof.Bytes()), err
}

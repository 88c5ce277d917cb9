package credential

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

const (
	keyBindingType = "kb+jwt"
	// maxKeyBindingAge limits replay against a verifier that reuses a challenge.
	maxKeyBindingAge = time.Hour
)

// Confirms returns the thumbprint of the holder's key, if c has a cnf claim.
func (c Credential) Confirms() string {
	if key, err := pubkey.ParseJWK(c.confirmation.Get("jwk")); err == nil {
		return pubkey.Thumbprint(key)
	}
	return c.confirmation.Text("jkt")
}

// CheckKeyBinding verifies the key binding JWT of an SD-JWT. It must be signed
// by the key in c's cnf claim, answer the evaluator's challenge, and cover
// exactly the presented disclosures.
func (v Verifier) CheckKeyBinding(c Credential) error {
	switch {
	case v.Challenge == "" || v.Audience == "":
		return errors.New("key binding needs the evaluator's challenge and audience")
	case c.keyBinding == "":
		return errors.New("the credential has no key binding JWT")
	}
	t, err := parseJWT(c.keyBinding)
	if err != nil {
		return fmt.Errorf("key binding: %w", err)
	}
	jwk := c.confirmation.Get("jwk")
	if jwk == nil {
		jwk = t.header.Get("jwk") // the issuer has signed only its thumbprint
	}
	issued, _ := numericDate(t.claims.Get("iat")) // a missing iat counts as too old
	switch key, err := pubkey.ParseJWK(jwk); {
	case err != nil || pubkey.Thumbprint(key) != c.Confirms() || !t.isSignedBy(key):
		return errors.New("the key binding JWT is not signed by the key that the credential confirms")
	case t.header.Text("typ") != keyBindingType || v.Now.Sub(issued) > maxKeyBindingAge:
		return errors.New("the key binding JWT needs the typ kb+jwt, and an iat within the hour")
	case t.claims.Text("nonce") != v.Challenge:
		return errors.New("the key binding JWT answers another challenge")
	case !slices.Equal(textsOf(t.claims.Get("aud")), []string{v.Audience}):
		return errors.New("the key binding JWT is for another audience")
	case t.claims.Text("sd_hash") != digest(c.disclosed):
		return errors.New("the key binding JWT covers other disclosures")
	}
	return v.checkJWTDates(t.claims)
}

// Bind returns the SD-JWT with a new key binding JWT, which replaces any
// existing one.
func Bind(token string, holder crypto.Signer, challenge, audience string, now time.Time) (string, error) {
	disclosed := token[:strings.LastIndexByte(token, '~')+1]
	jwk, err := pubkey.JWK(holder.Public())
	if err != nil {
		return "", err
	}
	header := ijson.Object{}.WithText("typ", keyBindingType).WithText("alg", pubkey.Algorithm(holder.Public())).With("jwk", jwk.Bytes())
	claims := ijson.Object{}.WithText("nonce", challenge).WithText("aud", audience).WithText("sd_hash", digest(disclosed)).
		With("iat", strconv.AppendInt(nil, now.Unix(), 10))
	input := syntax.FormatBase64URL(header.Bytes()) + "." + syntax.FormatBase64URL(claims.Bytes())
	signature, err := pubkey.Sign(holder, []byte(input))
	return disclosed + input + "." + syntax.FormatBase64URL(signature), err
}

package credential

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/manifest/universal/did"
)

// A jwt is parsed, and not yet verified.
type jwt struct {
	jws            *jose.JSONWebSignature
	header, claims ijson.Object
}

func parseJWT(compact string) (t jwt, err error) {
	t.jws, err = jose.ParseSignedCompact(compact, []jose.SignatureAlgorithm{jose.EdDSA, jose.ES256})
	if other, ok := errors.AsType[*jose.ErrUnexpectedSignatureAlgorithm](err); ok && other.Got != "none" {
		return t, fmt.Errorf("the JWT algorithm %.40q %w", other.Got, ErrUnsupported)
	} else if err != nil {
		return t, errors.New("the JWT is malformed or unsigned")
	}
	parts := strings.Split(compact, ".")
	if t.header, err = decodeObject(parts[0]); err != nil {
		return t, fmt.Errorf("the JWT's header: %w", err)
	}
	if t.header.Has("crit") || t.header.Has("b64") {
		return t, fmt.Errorf("a JWT with crit or b64 %w", ErrUnsupported)
	}
	if t.claims, err = decodeObject(parts[1]); err != nil {
		return t, fmt.Errorf("the JWT's payload: %w", err)
	}
	return t, nil
}

func (t jwt) isSignedBy(key crypto.PublicKey) bool {
	_, err := t.jws.Verify(key)
	return err == nil
}

// isSelective reports whether t is an SD-JWT. It looks at what the issuer
// signed, because anyone can append a "~".
func (t jwt) isSelective() bool {
	return strings.HasSuffix(t.header.Text("typ"), "sd-jwt") || t.claims.Has("_sd") || t.claims.Has("_sd_alg")
}

func (v Verifier) checkJWTDates(claims ijson.Object) error {
	return v.checkDates(claims, numericDate, []string{"nbf", "iat"}, []string{"exp"})
}

// token verifies a JWT or an SD-JWT. Only the outermost may be a presentation.
func (v Verifier) token(token string, outermost bool) ([]Credential, error) {
	signed, disclosures, keyBinding := splitSDJWT(token)
	t, err := parseJWT(signed)
	if err != nil {
		return nil, err
	}
	if outermost && (t.claims.Has("vp") || t.claims.Has("verifiableCredential")) {
		return v.jwtPresentation(t)
	}
	claims := t.claims
	if signed != token {
		if claims, err = disclose(claims, disclosures); err != nil {
			return nil, fmt.Errorf("the SD-JWT: %w", err)
		}
	}
	c, err := v.readJWT(claims, t.isSelective())
	if err != nil {
		return nil, err
	}
	if c.Key, err = v.signedBy(c.Issuer, t.header.Text("kid"), did.AssertionMethod, t.isSignedBy); err != nil {
		return nil, fmt.Errorf("the credential: %w", err)
	}
	c.disclosed, c.keyBinding = strings.TrimSuffix(token, keyBinding), keyBinding
	return []Credential{c}, nil
}

// readJWT reads the W3C data model, in a vc claim or as the payload itself, or
// else the flat claims of an SD-JWT VC.
func (v Verifier) readJWT(claims ijson.Object, isSelective bool) (c Credential, err error) {
	switch vc, _ := ijson.Inner(claims.Get("vc")); {
	case claims.Has("vc"):
		c, err = v.read(vc)
	case claims.Has("credentialSubject"):
		c, err = v.read(claims)
	case claims.Has("vct") || isSelective:
		attributes := claims.Without("iss", "sub", "iat", "nbf", "exp", "jti", "vct", "cnf", "status", "statusRef")
		c = Credential{Types: typesOf(claims), Attributes: attributes}
	default:
		// An issuer's other JWTs, such as login tokens, are not credentials.
		err = fmt.Errorf("a JWT with no vc, credentialSubject or vct %w", ErrUnsupported)
	}
	f := &ijson.Fields{Object: claims}
	agree := func(name string, value *string) {
		if said := claims.Text(name); said != "" && *value != "" && said != *value {
			f.Fail(name, errors.New("differs from what the credential itself says"))
		}
		*value = cmp.Or(*value, claims.Text(name))
	}
	agree("iss", &c.Issuer)
	agree("sub", &c.Subject)
	c.ID, c.StatusRef = cmp.Or(c.ID, claims.Text("jti")), cmp.Or(c.StatusRef, claims.Text("statusRef"))
	c.Listed = c.Listed || claims.Has("status")
	c.confirmation, _ = ijson.Inner(claims.Get("cnf"))
	return c, cmp.Or(err, f.Err(), v.checkJWTDates(claims))
}

func (v Verifier) jwtPresentation(t jwt) ([]Credential, error) {
	if signer := t.claims.Text("iss"); signer != "" && signer != v.Holder {
		return nil, fmt.Errorf("the presentation's holder is %.200q, not the manifest's subject", signer)
	}
	_, err := v.signedBy(v.Holder, t.header.Text("kid"), did.Authentication, t.isSignedBy)
	if err = cmp.Or(err, v.checkJWTDates(t.claims)); err != nil {
		return nil, fmt.Errorf("the presentation: %w", err)
	}
	vp := t.claims
	if vp.Has("vp") {
		vp, _ = ijson.Inner(vp.Get("vp")) // a vp that is not an object yields no credential
	}
	return v.presented(vp, t.claims.Text("nonce"), textsOf(t.claims.Get("aud")))
}

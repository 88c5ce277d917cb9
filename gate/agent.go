package gate

import (
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// An Agent makes requests, each with a new nonce.
type Agent struct {
	// Credential is a passport, a session token, or a decision that holds a token.
	Credential []byte
	// Key, if set, signs a proof of possession that covers the whole request.
	Key crypto.Signer
	// Now is the clock. The default is [time.Now].
	Now func() time.Time
}

// A Grant is a session to ask for. Calls and Life may be zero, for the gate's defaults.
type Grant struct {
	Target             string
	Actions, Resources []string
	Calls              uint64
	Life               time.Duration
	// Key, if set, is the one that must prove each call. Delegate names its owner, if
	// that is another agent.
	Key      crypto.PublicKey
	Delegate string
}

// Request returns the request for a call.
func (a Agent) Request(c Call) ([]byte, error) {
	doc, err := c.into(ijson.Object{})
	if err != nil {
		return nil, err
	}
	return a.finish(doc)
}

// RequestSession returns the request for a session.
func (a Agent) RequestSession(g Grant) ([]byte, error) {
	wanted, err := ijson.MarshalCanonical(struct {
		scope
		Calls   uint64 `json:"max_calls,omitzero"`
		Seconds int64  `json:"duration_seconds,omitzero"`
	}{scope{g.Actions, g.Resources}, g.Calls, int64((g.Life + time.Second - 1) / time.Second)})
	if err != nil {
		return nil, err
	}
	doc := ijson.Object{}.WithText("request_type", grantType).WithText("target", g.Target).WithText("delegated_to", g.Delegate).With("scope", wanted)
	if g.Key != nil {
		doc = doc.With("pop_binding", ijson.Object{}.WithText("method", "dpop").WithText("jwk_thumbprint", "sha256:"+pubkey.Thumbprint(g.Key)).Bytes())
	}
	return a.finish(doc)
}

func (a Agent) finish(doc ijson.Object) ([]byte, error) {
	credential, err := ijson.ParseObject(a.Credential)
	if err == nil && credential.Has("decision") {
		if credential, err = ijson.Inner(credential.Get("session_token")); err != nil {
			err = errors.New("it is a decision with no session_token")
		}
	}
	member := "passport"
	if credential.Has("session_id") {
		member = "session_token"
	} else if err == nil {
		_, err = passport.Parse(credential.Bytes())
	}
	if err != nil {
		return nil, fmt.Errorf("the credential: %w", err)
	}
	if a.Now == nil {
		a.Now = time.Now
	}
	doc = doc.With(member, credential.Bytes()).WithText("uni_version", passport.Version).WithText("request_id", "req_"+rand.Text()).
		WithText("nonce", rand.Text()).WithText("issued_at", wholeSeconds(a.Now()))
	if a.Key == nil || !doc.Has("target") {
		return doc.Bytes(), nil
	}
	payload := ijson.Object{}.WithText("jti", rand.Text()).WithText("iat", doc.Text("issued_at")).WithText("aud", doc.Text("target")).
		WithText("passport_id", credential.Text("passport_id")).WithText("request_hash", digest(doc.Bytes())).Bytes()
	signature, err := pubkey.Sign(a.Key, payload)
	if err != nil {
		return nil, err
	}
	key, _ := pubkey.JWK(a.Key.Public()) // it has signed, so it has one
	proof := ijson.Object{}.WithText("type", "dpop").With("payload", payload).WithText("signature", syntax.FormatBase64URL(signature)).With("public_key", key.Bytes())
	return doc.With("pop", proof.Bytes()).Bytes(), nil
}

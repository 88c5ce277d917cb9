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

// An Agent builds the requests that an agent sends to a gate. Each request gets
// a new nonce.
type Agent struct {
	// Credential is the JSON of a passport, of a session token, or of a decision
	// that contains a session token.
	Credential []byte
	// Key, if set, signs a proof of possession that covers the whole request. It
	// is an Ed25519 or P-256 key.
	Key crypto.Signer
	// Now is the clock. The default is [time.Now].
	Now func() time.Time
}

// A Grant describes the session that an agent asks for. Calls is how many calls
// it allows and Life is how long it lasts. Either may be zero, which selects
// the gate's default.
type Grant struct {
	Target             string
	Actions, Resources []string
	Calls              uint64
	Life               time.Duration
	// Key, if set, binds the session: each call then needs a proof of possession
	// by this key. Delegate names the key's owner, if that is another agent.
	Key      crypto.PublicKey
	Delegate string
}

// Request returns the JSON request that asks a gate to allow a call.
func (a Agent) Request(c Call) ([]byte, error) {
	doc, err := c.into(ijson.Object{})
	if err != nil {
		return nil, err
	}
	return a.finish(doc)
}

// RequestSession returns the JSON request that asks a gate for a session token.
func (a Agent) RequestSession(g Grant) ([]byte, error) {
	wanted, err := ijson.MarshalCanonical(struct {
		scope
		Calls   uint64 `json:"max_calls,omitzero"`
		Seconds int64  `json:"duration_seconds,omitzero"`
	}{scope{g.Actions, g.Resources}, g.Calls, int64((g.Life + time.Second - 1) / time.Second)})
	if err != nil {
		return nil, err
	}
	doc := ijson.Object{}.WithText("request_type", grantType).WithText("target", g.Target).
		WithText("delegated_to", g.Delegate).With("scope", wanted)
	if g.Key != nil {
		binding := ijson.Object{}.WithText("method", "dpop").WithText("jwk_thumbprint", "sha256:"+pubkey.Thumbprint(g.Key))
		doc = doc.With("pop_binding", binding.Bytes())
	}
	return a.finish(doc)
}

// finish completes a request with the credential, a request ID, a nonce, the
// time and, if the agent has a key, a proof of possession.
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
	key, _ := pubkey.JWK(a.Key.Public()) // a key that can sign always has a JWK form
	proof := ijson.Object{}.WithText("type", "dpop").With("payload", payload).
		WithText("signature", syntax.FormatBase64URL(signature)).With("public_key", key.Bytes())
	return doc.With("pop", proof.Bytes()).Bytes(), nil
}

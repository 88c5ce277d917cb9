package gate

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/storage/ledger"
)

// A session is a session token (section 24.4) without its proof.
type session struct {
	ID         string    `json:"session_id"`
	PassportID string    `json:"passport_id"`
	Delegate   string    `json:"delegated_to,omitzero"`
	Scope      scope     `json:"scope"`
	Audience   string    `json:"aud"`
	IssuedAt   time.Time `json:"iat"`
	Expires    time.Time `json:"exp"`
	// Calls is the number of calls granted. The nonce store counts how many are
	// left.
	Calls   uint64   `json:"remaining_calls"`
	Binding *binding `json:"pop_binding,omitzero"`

	// Chain keeps the JSON name "warrant", which released tokens use.
	Chain verifiedChain `json:"warrant"`
	// Hops is how many times the session has been delegated. Ancestors are the
	// nonce store keys of the sessions that it was granted under.
	Hops      int          `json:"hops,omitzero"`
	Ancestors []ledger.Key `json:"ancestors,omitempty"`
}

type scope struct {
	Actions []string `json:"actions"`
	// Resources is nil for a session that is for actions only.
	Resources []string `json:"resources,omitzero"`
}

type binding struct {
	Method     string `json:"method"`
	Thumbprint string `json:"jwk_thumbprint"`
}

func keyOfToken(token []byte) ledger.Key {
	hash := sha256.Sum256(token)
	return ledger.KeyOf("grant", string(hash[:]))
}

// resume takes the verified chain from a session token, and checks that its
// issuer and signing keys are still trusted.
//
// The token is authentic if the nonce store has its hash. That is cheaper than
// verifying its signature, and it means that losing the store ends the sessions
// instead of resetting their call counts.
func (e *evaluation) resume() error {
	key, known := keyOfToken(e.token), false
	err := e.cfg.Ledger.Swap(e.ctx, e.now, []ledger.Key{key}, func(values [][]byte) ([]ledger.Slot, error) {
		known = values[0] != nil
		return nil, nil
	})
	if err != nil {
		return err
	}
	s := new(session)
	if !known || ijson.Unmarshal(e.token, s) != nil {
		return e.record("session", sessionInvalid.because("the token was not issued by this gate, was altered, or has expired"))
	}
	e.session = s
	if !e.now.Before(s.Expires) {
		return e.record("session", sessionInvalid.because("the session expired at %s", syntax.FormatTime(s.Expires)))
	}
	_ = e.record("session", nil)
	if err := e.admit(s.Chain.Issuer, s.Chain.Tier == trust.Self); err != nil {
		return e.invalidateSession(err)
	}
	for _, l := range s.Chain.Links {
		if l.Signer.key == nil {
			continue
		}
		if err := e.record("issuer_key", e.checkKey(l.Signer.key, l.IssuedAt)); err != nil {
			return e.invalidateSession(err)
		}
	}
	e.chain, e.charges.calls = s.Chain, append(slices.Clone(s.Ancestors), key)
	e.chain.Tier = e.issuer.tier
	return nil
}

// invalidateSession adds session_invalid to the reasons of a passport's denial,
// if the request was made under a session.
func (e *evaluation) invalidateSession(err error) error {
	if e.session == nil {
		return err
	}
	return withReasons(err, sessionInvalid)
}

// permit checks a call against the session's audience and scope.
func (s *session) permit(call request, p *Policy) error {
	switch {
	case call.target != s.Audience:
		return sessionAudienceMismatch.because("the session is for %.200q", s.Audience).expecting(s.Audience)
	case s.Scope.Resources == nil && call.resource != "" && !p.Sessions.AllowUnscopedResources:
		return sessionResourceMismatch.because("the session is for actions only, and the call names a resource")
	case s.Scope.Resources != nil && (call.resource == "" || !passport.HasResource(s.Scope.Resources, call.resource)):
		return sessionResourceMismatch.because("the resource %.200q is not in the session's scope", call.resource).expecting(s.Scope.Resources...)
	case !passport.AnyCovers(s.Scope.Actions, call.action):
		return permissionDenied.because("the action %.200q is not in the session's scope", call.action).expecting(s.Scope.Actions...)
	}
	return nil
}

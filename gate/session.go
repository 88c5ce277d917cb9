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

// A session is the token of section 24.4, less its proof.
type session struct {
	ID         string    `json:"session_id"`
	PassportID string    `json:"passport_id"`
	Delegate   string    `json:"delegated_to,omitzero"`
	Scope      scope     `json:"scope"`
	Audience   string    `json:"aud"`
	IssuedAt   time.Time `json:"iat"`
	Expires    time.Time `json:"exp"`
	// Calls is how many it had at first. The ledger has how many are left.
	Calls   uint64   `json:"remaining_calls"`
	Binding *binding `json:"pop_binding,omitzero"`

	Warrant warrant `json:"warrant"`
	// Hops is how often it has been handed on, and Ancestors are the keys of the
	// sessions that it was granted under.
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

// resume takes the warrant from a token. That the ledger has its hash shows that this
// gate issued it, at less cost than its signature, and a ledger that is lost
// ends its sessions instead of resetting their counts.
func (r *run) resume() error {
	key, known := keyOfToken(r.token), false
	err := r.cfg.Ledger.Swap(r.ctx, r.now, []ledger.Key{key}, func(values [][]byte) ([]ledger.Slot, error) {
		known = values[0] != nil
		return nil, nil
	})
	if err != nil {
		return err
	}
	s := new(session)
	if !known || ijson.Unmarshal(r.token, s) != nil {
		return r.did("session", sessionInvalid.because("the token is not as this gate issued it, or has expired"))
	}
	if r.session = s; !r.now.Before(s.Expires) {
		return r.did("session", sessionInvalid.because("the session expired at %s", syntax.FormatTime(s.Expires)))
	}
	_ = r.did("session", nil)
	if err := r.admit(s.Warrant.Issuer, s.Warrant.Tier == trust.Self); err != nil {
		return r.ofSession(err)
	}
	for _, l := range s.Warrant.Links {
		if l.Signer.key == nil {
			continue
		}
		if err := r.did("issuer_key", r.checkKey(l.Signer.key, l.IssuedAt)); err != nil {
			return r.ofSession(err)
		}
	}
	r.warrant, r.bill.calls = s.Warrant, append(slices.Clone(s.Ancestors), key)
	r.warrant.Tier = r.standing.tier
	return nil
}

// ofSession says of a passport's denial that it ends the session, if there is one.
func (r *run) ofSession(err error) error {
	if r.session == nil {
		return err
	}
	return under(err, sessionInvalid)
}

// permit holds a call to the session's audience and scope.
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

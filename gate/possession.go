package gate

import (
	"crypto"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/storage/ledger"
)

// checkFreshness adds the request's nonce to the charges. It denies a request
// that is so old that the nonce store may have forgotten its nonce.
func (e *evaluation) checkFreshness() error {
	scope, window, why := e.chain.last().Hash, e.window, nonceReplay
	switch s := e.session; {
	case s != nil && s.Binding != nil && e.nonce == "":
		return nil // the ID of the proof of possession serves as the nonce
	case s != nil && s.Binding != nil:
		e.charges.nonce = singleUse{ledger.KeyOf("nonce", s.ID, e.nonce), s.Expires}
		return nil
	case s != nil && (e.nonce == "" || e.issuedAt.Before(s.IssuedAt)):
		return e.record("nonce", sessionInvalid.because("a session with no pop_binding needs a nonce, and an issued_at from after its start"))
	case s != nil:
		scope, window, why = []byte(s.ID), skew, sessionInvalid
	case !e.spendsNonces:
		return nil
	}
	if err := e.checkAge(e.issuedAt, window); err != nil {
		return e.record("nonce", why.because("issued_at: %v", err))
	}
	e.charges.nonce = singleUse{ledger.KeyOf("nonce", string(scope), e.nonce), e.spentUntil()}
	if e.session != nil {
		e.charges.nonce.until = e.session.Expires
	}
	return nil
}

func (e *evaluation) checkAge(issued time.Time, window time.Duration) error {
	if issued.Before(e.now.Add(-window)) || issued.After(e.now.Add(skew)) {
		return fmt.Errorf("%s is over %s ago, or in the future", syntax.FormatTime(issued), window)
	}
	return nil
}

// spentUntil returns how long a nonce must be remembered: until every request
// that is fresh now has become too old.
func (e *evaluation) spentUntil() time.Time { return e.now.Add(e.window + skew + time.Second) }

// checkPossession verifies the proof of possession, if one is needed. It is
// needed under a bound session. With a passport, it is needed if the policy
// requires it, or to delegate a session to another agent.
func (e *evaluation) checkPossession() error {
	e.charges.proofFault = popInvalid
	if e.session != nil {
		e.charges.proofFault = sessionPoPInvalid
		if e.session.Binding == nil {
			return nil
		}
	} else if !e.needsPoP && (e.grant == nil || e.grant.delegate == "") {
		return nil
	}
	f := &ijson.Fields{Object: e.doc}
	e.charges.proof = ijson.Value(f, "pop", ijson.Nested(e.readProof))
	if f.Err() != nil {
		return e.record("pop", e.charges.proofFault.because("%v", f.Err()))
	}
	return nil
}

// readProof verifies a proof of possession (section 28.2), and returns its ID
// as a single-use value.
func (e *evaluation) readProof(f *ijson.Fields) singleUse {
	f.Object = passport.WithoutNulls(f.Object)
	ijson.OptionalText(f, "type", syntax.OneOf("dpop"))
	id, key := ijson.Value(f, "payload", ijson.Nested(e.readPayload)), e.proofKey(f)
	if signature := ijson.Text(f, "signature", syntax.AnyText); f.Err() == nil && !passport.Detached(f.Get("payload"), signature).IsBy(key) {
		f.Fail("signature", errors.New("was not made by the holder's key"))
	}
	return singleUse{ledger.KeyOf("pop", pubkey.Thumbprint(key), id), e.spentUntil()}
}

func (e *evaluation) readPayload(f *ijson.Fields) (id string) {
	ijson.Text(f, "passport_id", syntax.OneOf(e.passportID()))
	if audience := ijson.Text(f, "aud", passport.Target); audience != e.target {
		f.Fail("aud", errors.New("is not the request's target"))
	}
	if err := e.checkAge(ijson.Text(f, "iat", syntax.Time), e.window); err != nil {
		f.Fail("iat", err)
	}
	if f.Has("request_hash") && f.Text("request_hash") != digest(e.doc.Without("pop").Bytes()) {
		f.Fail("request_hash", errors.New("is the hash of another request"))
	}
	if f.Has("session_id") && (e.session == nil || f.Text("session_id") != e.session.ID) {
		f.Fail("session_id", errors.New("names another session"))
	}
	return ijson.Text(f, "jti", passport.Name)
}

// proofKey returns the key that must have signed the proof: the key of the
// passport's holder or, under a session, the key whose thumbprint the session
// is bound to. Only under a session may the proof supply the key.
func (e *evaluation) proofKey(f *ijson.Fields) crypto.PublicKey {
	key := e.chain.Holder.key
	if e.session == nil {
		if key == nil {
			f.Fail("signature", errors.New("cannot be checked, as the passport has no identity.public_key"))
		}
		return key
	}
	for _, name := range []string{"public_key", "jwk"} {
		if f.Has(name) {
			key = ijson.Value(f, name, pubkey.ParseSigning)
		}
	}
	if want, _ := parseThumbprint(e.session.Binding.Thumbprint); key == nil || pubkey.Thumbprint(key) != want {
		f.Fail("public_key", errors.New("is not the key that the session is bound to"))
	}
	return key
}

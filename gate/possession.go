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

// checkFreshness bills the nonce, and refuses a request from before the ledger's memory.
func (r *run) checkFreshness() error {
	scope, window, why := r.warrant.last().Hash, r.window, nonceReplay
	switch s := r.session; {
	case s != nil && s.Binding != nil && r.nonce == "":
		return nil // the proof of possession is spent instead
	case s != nil && s.Binding != nil:
		r.bill.nonce = once{ledger.KeyOf("nonce", s.ID, r.nonce), s.Expires}
		return nil
	case s != nil && (r.nonce == "" || r.issuedAt.Before(s.IssuedAt)):
		return r.did("nonce", sessionInvalid.because("a session with no pop_binding needs a nonce, and an issued_at from after its start"))
	case s != nil:
		scope, window, why = []byte(s.ID), skew, sessionInvalid
	case !r.spendsNonces:
		return nil
	}
	if err := r.checkAge(r.issuedAt, window); err != nil {
		return r.did("nonce", why.because("issued_at: %v", err))
	}
	if r.bill.nonce = (once{ledger.KeyOf("nonce", string(scope), r.nonce), r.spentUntil()}); r.session != nil {
		r.bill.nonce.until = r.session.Expires
	}
	return nil
}

func (r *run) checkAge(issued time.Time, window time.Duration) error {
	if issued.Before(r.now.Add(-window)) || issued.After(r.now.Add(skew)) {
		return fmt.Errorf("%s is over %s ago, or in the future", syntax.FormatTime(issued), window)
	}
	return nil
}

// spentUntil is when nothing that is fresh now can still be.
func (r *run) spentUntil() time.Time { return r.now.Add(r.window + skew + time.Second) }

// checkPossession needs a proof under a bound session, and to hand a session to another agent.
func (r *run) checkPossession() error {
	r.bill.proofFault = popInvalid
	if r.session != nil {
		if r.bill.proofFault = sessionPoPInvalid; r.session.Binding == nil {
			return nil
		}
	} else if !r.needsPoP && (r.grant == nil || r.grant.delegate == "") {
		return nil
	}
	f := &ijson.Fields{Object: r.doc}
	if r.bill.proof = ijson.Value(f, "pop", ijson.Nested(r.readProof)); f.Err() != nil {
		return r.did("pop", r.bill.proofFault.because("%v", f.Err()))
	}
	return nil
}

// readProof verifies the proof of section 28.2, and returns its id.
func (r *run) readProof(f *ijson.Fields) once {
	f.Object = passport.WithoutNulls(f.Object)
	ijson.OptionalText(f, "type", syntax.OneOf("dpop"))
	id, key := ijson.Value(f, "payload", ijson.Nested(r.readPayload)), r.proofKey(f)
	if signature := ijson.Text(f, "signature", syntax.AnyText); f.Err() == nil && !passport.Detached(f.Get("payload"), signature).IsBy(key) {
		f.Fail("signature", errors.New("was not made by the holder's key"))
	}
	return once{ledger.KeyOf("pop", pubkey.Thumbprint(key), id), r.spentUntil()}
}

func (r *run) readPayload(f *ijson.Fields) (id string) {
	ijson.Text(f, "passport_id", syntax.OneOf(r.passportID()))
	if audience := ijson.Text(f, "aud", passport.Target); audience != r.target {
		f.Fail("aud", errors.New("is not the request's target"))
	}
	if err := r.checkAge(ijson.Text(f, "iat", syntax.Time), r.window); err != nil {
		f.Fail("iat", err)
	}
	if f.Has("request_hash") && f.Text("request_hash") != digest(r.doc.Without("pop").Bytes()) {
		f.Fail("request_hash", errors.New("is that of another request"))
	}
	if f.Has("session_id") && (r.session == nil || f.Text("session_id") != r.session.ID) {
		f.Fail("session_id", errors.New("is that of another session"))
	}
	return ijson.Text(f, "jti", passport.Name)
}

// proofKey takes a key from the proof only if the session is bound to its thumbprint.
func (r *run) proofKey(f *ijson.Fields) crypto.PublicKey {
	key := r.warrant.Holder.key
	if r.session == nil {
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
	if want, _ := parseThumbprint(r.session.Binding.Thumbprint); key == nil || pubkey.Thumbprint(key) != want {
		f.Fail("public_key", errors.New("is not the key that the session is bound to"))
	}
	return key
}

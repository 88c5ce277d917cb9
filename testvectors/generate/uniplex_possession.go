package main

import "time"

const replayed, unproved = "nonce_replay", "pop_invalid"

func (s gateStep) reusing() gateStep                   { return s.set("nonce", "n_0") }
func (s gateStep) dated(offset time.Duration) gateStep { return s.set("issued_at", at(offset)) }

func nonceReuses() []gateCase {
	call, once := ask(usual), holderOf(limited(doc{"rate_limit": "1/second"}))
	return []gateCase{
		l2.try("a new nonce each time", call, call, call),
		l2.try("the same request twice", call, call.reusing().set("request_id", "req_0").deny(replayed)),
		l2.try("the same request_id with a new nonce", call, call.set("request_id", "req_0")),
		l2.try("reused for another call", ask(broad), ask(broad).do("db:insert").on("db:orders").reusing().deny(replayed)),
		l2.try("reused at another target", call, call.to(filesTarget).reusing().deny(replayed)),
		l2.try("reused with a new date", call, call.after(299*time.Second).reusing().deny(replayed)),
		l2.try("reused with the passport signed afresh", call, ask(acmeP256.seals(unsealed)).reusing().deny(replayed)),
		l2.try("the same nonce with another passport", call, ask(second).reusing()),
		l2.try("the same nonce and passport_id from another issuer", call, ask(partnerKey.issuing(0)).reusing()),
		l2.try("nonces that differ in case", call, call.set("nonce", "N_0")),
		l2.try("a forgery does not spend it", ask(outsider.posingAs(acmeKey).seals(unsealed)).deny("signature_invalid"), call.reusing()),
		l2.try("a denied action does not spend it", call.do("db:delete").deny("permission_denied"), call.reusing()),
		l2.try("a denial for a rate spends it", once, once.deny(violated), once.after(5*time.Second).set("nonce", "n_1").deny(replayed)),
		l1.try("L1 does not check it", call, call.reusing()),
		l1.and("replay_prevention: {enabled: true}").try("L1 checks it if told to", call, call.reusing().deny(replayed)),
		l3.try("reused with a new proof", call.proved(agentA), call.reusing().proved(agentA, doc{"jti": "pop_new"}).deny(replayed)),
	}
}

func requestAges() []gateCase {
	call := ask(usual)
	early := call.dated(30 * time.Second).reusing()
	return []gateCase{
		l2.try("an old request", call.dated(-299*time.Second), call.dated(-301*time.Second).deny(replayed)),
		l2.try("a request from the future", call.dated(30*time.Second), call.dated(31*time.Second).deny(replayed)),
		l2.try("replayed after the window", call, call.reusing().dated(0).after(time.Hour).deny(replayed)),
		l2.try("dated ahead, and replayed a window after it arrived", early, early.after(320*time.Second).deny(replayed)),
		l2.and("replay_prevention: {window_seconds: 60}").
			try("a shorter window", call.dated(-59*time.Second), call.dated(-61*time.Second).deny(replayed)),
		l1.try("L1 does not check the age", call.dated(-30*time.Minute)),
	}
}

// popPayload is the payload of a proof of possession. It names pass_1, unless
// the request presents another passport.
func popPayload(request doc) doc {
	payload := doc{"jti": "pop_" + request.Text("request_id"), "iat": request["issued_at"], "aud": request["target"], "passport_id": "pass_1"}
	if passport, shown := request["passport"].(doc); shown {
		payload["passport_id"] = passport["passport_id"]
	}
	return payload
}

func (r role) pop(payload doc) doc {
	return doc{"type": "dpop", "payload": payload, "signature": r.sign(string(payload.JCS()))}
}

// proved adds a proof of possession, with its payload changed before it is signed.
func (s gateStep) proved(by role, changes ...doc) gateStep {
	return s.then(func(request doc) doc {
		payload := popPayload(request)
		for name, value := range merged(changes...) {
			payload = edited(payload, name, value)
		}
		return request.With("pop", by.pop(payload))
	})
}

// provedWhole adds a proof that covers the request.
func (s gateStep) provedWhole(by role) gateStep {
	return s.then(func(request doc) doc {
		return request.With("pop", by.pop(popPayload(request).With("request_hash", "sha256:"+request.Hash())))
	})
}

// altered changes the request after its proof is made.
func (s gateStep) altered(path string, value any) gateStep {
	return s.then(func(request doc) doc { return edited(request, path, value) })
}

func popKeys() []gateCase {
	call, p256 := ask(usual), ask(varied("identity", agentP.identity()))
	refused := call.deny(unproved)
	child := ask(handedOn(broad, agentA, agentB, mayQuery))
	sdk := ask(agentA.sdkPassport(sdkSelf, may("db:query")))
	return []gateCase{
		l3.try("Ed25519", call.proved(agentA)),
		l3.try("ES256", p256.proved(agentP)),
		l3.trusting(solo.trust).
			try("SDK shape, with no type", sdk.proved(agentA).altered("pop.type", nil).altered("pop.public_key", agentA.jwk()["x"])),
		l3.try("absent", refused),
		l3.try("by another key", refused.proved(agentB)),
		l3.try("ES256 by another key", p256.proved(wallet).deny(unproved)),
		l3.try("by the issuer's key", refused.proved(acmeKey)),
		l3.try("by a key that the proof brings", refused.proved(agentB).altered("pop.public_key", agentB.jwk())),
		l3.try("with a signature of zeros", refused.proved(agentA).altered("pop.signature", b64(make([]byte, 64)))),
		l3.try("with the passport's signature", refused.proved(agentA).altered("pop.signature", usual["proof"].(doc)["sig"])),
		l3.try("a delegate proves its own key", child.proved(agentB), child.proved(agentA).deny(unproved)),
		l3.try("a delegate shows its parent's passport", ask(broad).proved(agentB).deny(unproved)),
		l2.and("pop: {required: true}").try("required at L2", call.proved(agentA), refused),
		l1.and("pop: {required: true}").try("required at L1", call.proved(agentA), refused.proved(agentB)),
		l2.and("pop: {required: true}").try("a passport with no key", ask(varied("identity.public_key", nil)).proved(agentA).deny(unproved)),
		l3.try("it adds no permission", call.do("db:delete").proved(agentA).deny("permission_denied")),
	}
}

func popPayloads() []gateCase {
	call, refused := ask(broad), ask(broad).deny(unproved)
	wrong := func(name, member string, value any) gateCase {
		return l3.try(name, refused.proved(agentA, doc{member: value}))
	}
	made := func(offset time.Duration) doc { return doc{"iat": at(offset)} }
	return []gateCase{
		wrong("for the gate's other target", "aud", filesTarget),
		wrong("for any target", "aud", "*"),
		wrong("for another passport", "passport_id", "pass_2"),
		wrong("with no aud", "aud", nil),
		wrong("with no jti", "jti", nil),
		wrong("with no iat", "iat", nil),
		wrong("with no passport_id", "passport_id", nil),
		wrong("with iat in epoch seconds", "iat", unix(0)),
		wrong("with the hash of something else", "request_hash", "sha256:"+doc{}.Hash()),
		l3.try("aud is made canonical", call.proved(agentA, doc{"aud": "MCP://DB.Example:443"})),
		l3.try("another member of the payload is signed too", call.proved(agentA, doc{"note": "a"}),
			refused.proved(agentA, doc{"note": "a"}).altered("pop.payload.note", "b")),
		l3.try("jti changed afterwards", refused.proved(agentA).altered("pop.payload.jti", "pop_other")),
		l3.try("old", call.proved(agentA, made(-299*time.Second)), refused.proved(agentA, made(-301*time.Second))),
		l3.try("from the future", call.proved(agentA, made(29*time.Second)), refused.proved(agentA, made(time.Minute))),
		l3.and("replay_prevention: {window_seconds: 60}").try("old for a shorter window", refused.proved(agentA, made(-61*time.Second))),
		l3.try("with the request's hash", call.rows(10).provedWhole(agentA)),
		l3.try("the action changed under the hash", refused.provedWhole(agentA).altered("action", "db:delete")),
		l3.try("a parameter changed under the hash", refused.rows(10).provedWhole(agentA).altered("parameters.rows", 11)),
		l3.try("the hash removed", refused.provedWhole(agentA).altered("pop.payload.request_hash", nil)),
	}
}

func popReuses() []gateCase {
	call, refused := ask(usual), ask(usual).deny(unproved)
	id, same := doc{"jti": "pop_once"}, doc{"jti": "pop_once", "iat": at(0)}
	return []gateCase{
		l3.try("a new proof each time", call.proved(agentA), call.proved(agentA)),
		l3.try("the same proof with a new nonce", call.proved(agentA, same), refused.proved(agentA, same)),
		l3.try("the same jti in a new proof", call.proved(agentA, id), refused.after(time.Minute).proved(agentA, id)),
		l3.try("the same proof after the window", call.proved(agentA, same), refused.after(time.Hour).proved(agentA, same)),
		l3.try("the same jti from another agent", call.proved(agentA, id), ask(second).proved(agentB, id)),
		l3.try("a false proof spends neither jti nor nonce", refused.proved(agentB, id), call.reusing().proved(agentA, id)),
	}
}

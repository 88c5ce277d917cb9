package main

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"strings"
	"time"
)

func forgery(name string, passport doc) gateCase {
	return l1.try(name, ask(passport).deny("signature_invalid"))
}

func rawSignatures() []gateCase {
	sig := acmeKey.sign(string(unsealed.JCS()))
	indented := string(must(json.MarshalIndent(unsealed, "", " ")))
	return []gateCase{
		l1.try("Ed25519", ask(usual)),
		l1.try("ES256", ask(acmeP256.seals(unsealed))),
		l1.try("text and numbers that JCS rewrites", ask(varied("extensions", doc{"com.example.é": "<\u2028🔑>", "com.example.n": 1e21}))),
		l1.try("a request that is not in JCS form", written(string(must(json.MarshalIndent(wholeRequest, "", "\t"))))),
		forgery("Ed25519 by another key", outsider.posingAs(acmeKey).seals(unsealed)),
		forgery("ES256 by another key", wallet.posingAs(acmeP256).seals(unsealed)),
		forgery("by the issuer's other key", acmeP256.posingAs(acmeKey).seals(unsealed)),
		forgery("permissions widened afterwards", usual.With("permissions", []doc{mayAll})),
		forgery("expiry put off afterwards", edited(acmeP256.seals(unsealed), "provenance.expires_at", at(8*day))),
		forgery("holder's key replaced afterwards", edited(usual, "identity.public_key", agentB.jwk())),
		forgery("an extension added afterwards", usual.With("extensions", doc{"com.example.note": "x"})),
		forgery("over JSON that is not JCS", acmeKey.sealedWith(unsealed, acmeKey.sign(indented))),
		forgery("cut short", acmeKey.sealedWith(unsealed, sig[:84])),
		forgery("not base64url", acmeKey.sealedWith(unsealed, "!"+sig[1:])),
		forgery("ES256 with r and s of zero", acmeP256.sealedWith(unsealed, b64(make([]byte, 64)))),
		forgery("ES256 in DER", acmeP256.sealedWith(unsealed, b64(acmeP256.signDER(unsealed.JCS())))),
	}
}

func detached(jws string) string {
	parts := strings.Split(jws, ".")
	return parts[0] + ".." + parts[2]
}

// macJWS uses the role's public key as an HMAC secret.
func (r role) macJWS(payload doc) string {
	input := b64(doc{"alg": "HS256"}.JCS()) + "." + b64(payload.JCS())
	mac := hmac.New(sha256.New, r.key.Public().(ed25519.PublicKey))
	mac.Write([]byte(input))
	return input + "." + b64(mac.Sum(nil))
}

func jwsSignatures() []gateCase {
	other := unsealed.With("permissions", []doc{mayAll})
	withJWS := func(jws string) doc { return acmeKey.sealedWith(unsealed, jws) }
	return []gateCase{
		l1.try("JWS, EdDSA, attached", ask(withJWS(acmeKey.jwt(unsealed)))),
		l1.try("JWS, EdDSA, detached", ask(withJWS(detached(acmeKey.jws(nil, unsealed))))),
		l1.try("JWS, ES256, attached", ask(acmeP256.sealedWith(unsealed, acmeP256.jws(nil, unsealed)))),
		l1.try("JWS, ES256, detached", ask(acmeP256.sealedWith(unsealed, detached(acmeP256.jwt(unsealed))))),
		forgery("JWS, attached, of another passport", withJWS(acmeKey.jwt(other))),
		forgery("JWS, detached, of another passport", withJWS(detached(acmeKey.jwt(other)))),
		forgery("JWS with a true signature and another payload", withJWS(repacked(acmeKey.jwt(unsealed), other))),
		forgery("JWS with alg none", withJWS(unsecured(doc{}, unsealed))),
		forgery("JWS with alg none and a true signature", withJWS(acmeKey.jws(doc{"alg": "none"}, unsealed))),
		forgery("JWS with HS256, keyed by the public key", withJWS(acmeKey.macJWS(unsealed))),
		forgery("JWS that says ES256 of an Ed25519 key", withJWS(acmeKey.jws(doc{"alg": "ES256"}, unsealed))),
		forgery("JWS that says EdDSA of a P-256 key", acmeP256.sealedWith(unsealed, acmeP256.jws(doc{"alg": "EdDSA"}, unsealed))),
		forgery("JWS by the key in its own header", withJWS(outsider.jws(doc{"jwk": outsider.jwk()}, unsealed))),
		forgery("JWS with an unknown critical header", withJWS(acmeKey.jws(doc{"crit": []string{"x"}, "x": 1}, unsealed))),
	}
}

func otherShapes() []gateCase {
	sdk := agentA.sdkPassport(sdkSelf, may("db:query"))
	keyless := edited(selfDraft, "identity.public_key", nil)
	return []gateCase{
		solo.try("self-issued, Ed25519", ask(agentA.sealsAsHolder(selfDraft))),
		solo.try("self-issued, ES256", ask(agentP.sealsAsHolder(selfDraft.With("identity", agentP.identity())))),
		solo.try("self-issued, not by its own key", ask(agentB.sealsAsHolder(selfDraft)).deny("signature_invalid")),
		solo.try("self-issued, with no key to be found", ask(agentA.sealsAsHolder(keyless)).deny("issuer_untrusted")),
		solo.reading("developer").try("self-issued, with its key in the trust store", ask(agentA.named("issuer:self").seals(keyless))),
		solo.try("SDK shape", ask(sdk)),
		solo.try("SDK shape, with a null target", ask(agentA.sdkPassport(sdkSelf, may("db:query").With("target", nil)))),
		solo.try("SDK shape, changed afterwards", ask(sdk.With("permissions", []doc{may("*")})).deny("signature_invalid")),
		solo.try("SDK shape, not by its own key", ask(agentB.sdkSeals(sdk)).deny("signature_invalid")),
	}
}

func passportDates() []gateCase {
	expired := varied("provenance.expires_at", at(-time.Second))
	return []gateCase{
		l1.try("a passport expires", ask(usual).after(7*day-time.Second), ask(usual).after(7*day+time.Second).deny("passport_expired")),
		l1.try("a passport is not yet valid", ask(acmeKey.issuing(time.Hour)).deny("passport_expired"),
			ask(acmeKey.issuing(time.Hour)).after(time.Hour)),
		forgery("the signature is checked before the expiry", outsider.posingAs(acmeKey).seals(expired)),
	}
}

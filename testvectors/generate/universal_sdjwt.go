package main

import (
	"encoding/json"
	"strings"
)

// disclosure is that of a name and a value, or of an array's item. Its salt comes from what it hides.
func disclosure(content ...any) string {
	salt := b64(digest(must(json.Marshal(content)))[:16])
	return b64(must(json.Marshal(append([]any{salt}, content...))))
}

func sdHash(text string) string { return b64(digest([]byte(text))) }

func hiding(all ...string) doc {
	var digests []string
	for _, each := range all {
		digests = append(digests, sdHash(each))
	}
	return doc{"_sd": digests}
}

// sdJWT is the issuer's credential with these claims, and then these disclosures.
func sdJWT(claims doc, disclosed ...string) string {
	payload := merged(doc{"iss": issuer.id, "sub": holder.id, "vct": "ClubCard", "_sd_alg": "sha-256"}, claims)
	jwt := issuer.jws(doc{"typ": "dc+sd-jwt", "kid": issuer.ref}, payload)
	return strings.Join(append([]string{jwt}, disclosed...), "~") + "~"
}

var levelGold, seatSeven = disclosure("level", "gold"), disclosure("seat", 7)

func disclosures() []umVector {
	of := func(claims doc, disclosed ...string) doc { return backed(compact(sdJWT(claims, disclosed...))) }
	both := hiding(levelGold, seatSeven)
	city, pool, gym, tin := disclosure("city", "Port"), disclosure("pool"), disclosure("gym"), disclosure("level", "tin")
	address := disclosure("address", hiding(city, disclosure("street", "Quay")))
	areas := gold.With("areas", []any{doc{"...": sdHash(pool)}, "lobby", doc{"...": sdHash(gym)}})
	reserved := disclosure("_sd", []string{})
	return []umVector{
		member("one disclosure of two", of(both, levelGold), doc{"credentialTypes": []string{"ClubCard"}}).
			attesting(merged(gold, doc{"seat": nil, "_sd": nil})),
		member("none", of(both), doc{"unattestedMembers": []string{"level"}}).attesting(doc{"level": nil}),
		member("nested", of(hiding(levelGold, address), city, address, levelGold)).
			attesting(gold.With("address", doc{"city": "Port", "street": nil, "_sd": nil})),
		member("in an array", of(areas, gym)).attesting(gold.With("areas", []string{"lobby", "gym"})),
		byHolder("a forged disclosure", of(hiding(tin), levelGold), disproved),
		byHolder("a nested disclosure without its parent", of(hiding(levelGold, address), levelGold, city), disproved),
		byHolder("a disclosure twice", of(both, levelGold, levelGold), disproved),
		byHolder("a digest twice", of(hiding(levelGold, levelGold), levelGold), disproved),
		byHolder("a name that is in the clear too", of(merged(both, gold), levelGold), disproved),
		byHolder("two disclosures of one name", of(hiding(tin, levelGold), tin, levelGold), disproved),
		byHolder("a reserved name", of(hiding(levelGold, reserved), levelGold, reserved), disproved),
		byHolder("an item in place of a member", of(hiding(levelGold, gym), levelGold, gym), disproved),
		byHolder("a contradicting disclosure", of(hiding(tin), tin), disproved),
		byHolder("another's credential", of(both.With("sub", outsider.id), levelGold), disproved),
		byHolder("another hash", of(both.With("_sd_alg", "sha-512"), levelGold), claimIs("unverified", "trust:claimproof-unsupported")),
	}
}

// misbound is the receipt of a manifest whose only claim has a holder binding that fails.
var misbound = merged(partial, claimIs("failed", "trust:binding-failed", doc{"holderBindingStatus": "failed"}),
	doc{"holderBindingStatus": "failed"})

func keyBindings() []umVector {
	confirming := func(cnf doc, disclosed ...string) string {
		return sdJWT(hiding(levelGold, seatSeven).With("cnf", cnf), disclosed...)
	}
	byJWK, byThumbprint := confirming(doc{"jwk": wallet.jwk()}, levelGold), confirming(doc{"jkt": wallet.thumbprint()}, levelGold)
	typed := doc{"typ": "kb+jwt"}
	answer := func(sd string) doc {
		return doc{"iat": unix(0), "aud": venue, "nonce": challenge, "sd_hash": sdHash(sd)}
	}
	claim := func(token string, key role) doc {
		return claiming(merged(membership, doc{
			"claimProof":    compact(token).With("proofType", "sd-jwt-kb"),
			"holderBinding": doc{"mode": "sd-jwt-kb", "cnfThumbprint": key.thumbprint()},
		}))
	}
	bound := func(name, token string, key role) umVector {
		return shown(name, answered(claim(token, key)), claimProved(), doc{"holderBindingStatus": "verified"}).challenged().attesting(gold)
	}
	fails := func(name, token string) umVector {
		return shown(name, answered(claim(token, wallet)), misbound).challenged()
	}
	changed := func(name string, value any) string { return byJWK + wallet.jws(typed, answer(byJWK).With(name, value)) }
	sound, ownKey, keyless := changed("iat", unix(0)), confirming(doc{"jwk": holder.jwk()}, levelGold), sdJWT(gold)
	thief := p256Role("outsider")
	return []umVector{
		bound("cnf.jwk, ES256", sound, wallet),
		bound("cnf.jwk, EdDSA", ownKey+holder.jws(typed, answer(ownKey)), holder),
		bound("cnf.jkt", byThumbprint+wallet.jws(typed.With("jwk", wallet.jwk()), answer(byThumbprint)), wallet),
		fails("cnf.jkt, and another key in the header", byThumbprint+thief.jws(typed.With("jwk", thief.jwk()), answer(byThumbprint))),
		fails("no cnf", keyless+wallet.jws(typed.With("jwk", wallet.jwk()), answer(keyless))),
		fails("no key binding JWT", byJWK),
		shown("another thumbprint", answered(claim(sound, thief)), misbound).challenged(),
		fails("signed by another key", byJWK+thief.jws(typed.With("jwk", thief.jwk()), answer(byJWK))),
		fails("alg none", byJWK+unsecured(typed, answer(byJWK))),
		fails("another typ", byJWK+wallet.jws(doc{"typ": "JWT"}, answer(byJWK))),
		fails("another nonce", changed("nonce", "nonce-2")),
		fails("another audience", changed("aud", acme)),
		fails("no iat", byJWK+wallet.jws(typed, answer(byJWK).Without("iat"))),
		fails("a disclosure added", byJWK+seatSeven+"~"+wallet.jws(typed, answer(byJWK))),
		byHolder("no challenge to answer", claim(sound, wallet), misbound),
	}
}

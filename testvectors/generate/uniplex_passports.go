package main

import (
	"strings"
	"time"
)

const uniVersion, dbTarget, filesTarget = "2026-01-25", "mcp://db.example", "mcp://files.example"

var (
	agentA, agentB = edRole("agent a").named("agent_a"), edRole("agent b").named("agent_b")
	agentC, agentP = edRole("agent c").named("agent_c"), p256Role("agent p").named("agent_p")

	acmeKey, acmeP256 = edRole("acme").named("issuer:acme"), p256Role("acme p256").keyOf("issuer:acme", "p256")
	partnerKey        = edRole("partner").named("issuer:partner")
	auditedKey        = edRole("audited").named("issuer:audited")
	dormantKey        = edRole("dormant").named("issuer:dormant")

	currentKey, formerKey = edRole("current").keyOf("issuer:rotating", "current"), edRole("former").keyOf("issuer:rotating", "former")
	ancientKey, stolenKey = edRole("ancient").keyOf("issuer:rotating", "ancient"), edRole("stolen").keyOf("issuer:rotating", "stolen")
)

func (r role) keyOf(issuer, id string) role { return role{issuer, issuer + "#" + id, r.key} }

func (r role) storedKey() doc { return r.jwk().With("kid", r.ref) }

func storedIssuer(id, tier string, keys ...doc) doc {
	return doc{"id": id, "tier": tier, "status": "active", "public_keys": keys}
}

func trustStore(issuers []doc, revocations ...doc) doc {
	return doc{"version": "1.0", "issuers": issuers, "revocations": append([]doc{}, revocations...)}
}

func trustStores() doc {
	onlyAcme := []doc{storedIssuer(acmeKey.id, "internal", acmeKey.storedKey(), acmeP256.storedKey())}
	return doc{
		"base": trustStore([]doc{
			onlyAcme[0],
			storedIssuer(partnerKey.id, "verified", doc{"kid": partnerKey.ref, "public_key": partnerKey.jwk()}),
			storedIssuer(auditedKey.id, "certified", doc{"kid": auditedKey.ref, "public_key": auditedKey.jwk()["x"]}),
			storedIssuer(dormantKey.id, "certified", dormantKey.storedKey()).With("status", "suspended"),
			storedIssuer(currentKey.id, "internal",
				ancientKey.storedKey().With("valid_until", at(-100*day)),
				formerKey.storedKey().With("valid_from", at(-130*day)).With("valid_until", at(-30*day)),
				currentKey.storedKey().With("valid_from", at(-60*day)),
				stolenKey.storedKey().With("status", "revoked")),
		}),
		"developer":        trustStore([]doc{storedIssuer("issuer:self", "self", agentA.named("issuer:self").storedKey())}),
		"pass_1 revoked":   trustStore(onlyAcme, doc{"passport_id": "pass_1", "revoked_at": at(-time.Minute), "reason": "key_compromise"}),
		"pass_2 revoked":   trustStore(onlyAcme, doc{"passport_id": "pass_2"}),
		"partner's pass_1": trustStore(onlyAcme, doc{"passport_id": "pass_1", "issuer": partnerKey.id}),
		"delete revoked": trustStore(onlyAcme,
			doc{"passport_id": "pass_1", "selective_revocation": doc{"revoked_actions": []string{"db:delete"}}}),
		"key revoked": trustStore([]doc{storedIssuer(acmeKey.id, "internal",
			acmeKey.storedKey().With("status", "revoked"), acmeP256.storedKey())}),
		"broken": doc{"version": "1.0", "issuers": "none"},
	}
}

func may(action string, resources ...string) doc {
	if resources == nil {
		return doc{"action": action}
	}
	return doc{"action": action, "resources": resources}
}

var (
	mayQuery, mayAll = may("db:query", "db:customers"), may("db:*", "db:*")

	// unsealed is the usual passport before it is signed.
	unsealed = doc{
		"uni_version": uniVersion, "passport_id": "pass_1", "identity": agentA.identity(), "permissions": []doc{mayQuery},
		"provenance": doc{"issuer": doc{"id": acmeKey.id, "tier": "internal"}, "issued_at": at(-time.Hour), "expires_at": at(7 * day)},
	}
	selfDraft = edited(unsealed, "provenance.issuer", doc{"id": "issuer:self", "tier": "self"})

	usual, broad = acmeKey.seals(unsealed), permitting(mayAll)
	// second is another agent's passport from the same issuer.
	second = acmeKey.seals(unsealed.With("passport_id", "pass_2").With("identity", agentB.identity()))
)

func (r role) identity() doc { return doc{"agent_id": r.id, "public_key": r.jwk()} }

// edited sets the member at a dotted path, or removes it if value is nil.
func edited(object doc, path string, value any) doc {
	name, rest, nested := strings.Cut(path, ".")
	switch {
	case nested:
		return object.With(name, edited(object[name].(doc), rest, value))
	case value == nil:
		return object.Without(name)
	default:
		return object.With(name, value)
	}
}

// sealedWith has a proof that names the role's key, whatever sig is.
func (r role) sealedWith(passport doc, sig string) doc {
	return passport.With("proof", doc{"type": "JWS", "kid": r.ref, "sig": sig})
}

func (r role) seals(passport doc) doc {
	return r.sealedWith(passport, r.sign(string(passport.Without("proof").JCS())))
}

// sealsAsHolder names no key.
func (r role) sealsAsHolder(passport doc) doc { return edited(r.seals(passport), "proof.kid", nil) }

// issuing is the usual passport from this issuer, with a date.
func (r role) issuing(issued time.Duration) doc {
	return r.seals(edited(edited(unsealed, "provenance.issuer.id", r.id), "provenance.issued_at", at(issued)))
}

// varied is the usual passport with one change, made before it is signed.
func varied(path string, value any) doc { return acmeKey.seals(edited(unsealed, path, value)) }

func permitting(permissions ...doc) doc { return varied("permissions", permissions) }

func limited(constraints doc) doc { return mayQuery.With("constraints", constraints) }

// sdkPassport has the reference SDKs' shape.
func (r role) sdkPassport(issuer doc, permissions ...doc) doc {
	passport := edited(unsealed, "provenance.issuer", issuer).With("identity", doc{"agent_id": r.id}).With("permissions", permissions)
	return r.sdkSeals(passport.With("public_key", r.jwk()["x"]))
}

func (r role) sdkSeals(passport doc) doc {
	return passport.With("signature", r.sign(string(passport.Without("signature").JCS())))
}

var sdkSelf = doc{"id": agentA.id, "type": "self"}

package main

import "time"

const badSession, exhausted, sessionUnproved = "session_invalid", "session_exhausted", "session_pop_invalid"

// opening asks for a session for the usual call.
func opening(passport doc) gateStep {
	return ask(passport).set("action", nil).set("resource", nil).set("request_type", "session_grant").
		set("scope", doc{"actions": []string{"db:query"}, "resources": []string{"db:customers"}})
}

// using is the usual call under the token that step n was given.
func using(n int) gateStep { return ask(nil).under(n) }

func (s gateStep) under(n int) gateStep { s.TokenFrom = &n; return s.set("passport", nil) }

func (s gateStep) scoped(member string, value any) gateStep {
	return s.set("scope", edited(s.Request["scope"].(doc), member, value))
}

func (s gateStep) calls(n int) gateStep   { return s.scoped("max_calls", n) }
func (s gateStep) seconds(n int) gateStep { return s.scoped("duration_seconds", n) }

func (r role) binding() doc {
	return doc{"method": "dpop", "jwk_thumbprint": "sha256:" + r.thumbprint()}
}

func (s gateStep) boundTo(r role) gateStep  { return s.set("pop_binding", r.binding()) }
func (s gateStep) handedTo(r role) gateStep { return s.boundTo(r).set("delegated_to", r.id) }

// provedShowing adds a proof by a key that is not in the passport.
func (s gateStep) provedShowing(r role) gateStep {
	return s.proved(r).altered("pop.public_key", r.jwk())
}

func (s gateStep) giving(token doc) gateStep { s.Token = token; return s }
func (s gateStep) leaving(n int) gateStep    { s.RemainingCalls = &n; return s }

func (s gateStep) forging(member string, value any) gateStep {
	s.TokenWith = doc{member: value}
	return s.deny(badSession)
}

func sessionGrants() []gateCase {
	grant := opening(usual)
	token := doc{
		"passport_id": "pass_1", "aud": dbTarget, "iat": at(0), "exp": at(5 * time.Minute), "remaining_calls": 100, "pop_binding": nil,
	}
	return []gateCase{
		l2.try("the defaults", grant.giving(token), using(0).leaving(99)),
		l2.try("an action beyond the passport", grant.scoped("actions", []string{"db:query", "db:delete"}).deny("permission_denied")),
		l2.try("a wildcard beyond the passport", grant.scoped("actions", []string{"db:*"}).deny("permission_denied")),
		l2.try("a target that the gate does not guard", grant.to("mcp://other.example").deny("target_mismatch")),
		l2.try("an issuer that is not allowed", opening(auditedKey.issuing(0)).deny("issuer_untrusted")),
		l2.try("a grant is replayed", grant, grant.reusing().deny(replayed)),
		l3.try("a grant at L3 needs a proof", grant.deny(unproved), grant.proved(agentA)),
		l2.try("for a delegate", opening(handedOn(broad, agentA, agentB, mayQuery)).giving(doc{"passport_id": "pass_2"}), using(0)),
	}
}

func sessionLimits() []gateCase {
	grant := opening(usual)
	ends := func(offset time.Duration) doc { return doc{"exp": at(offset)} }
	return []gateCase{
		l2.try("the calls run out", grant.calls(2), using(0).leaving(1), using(0).leaving(0), using(0).deny(exhausted)),
		l2.try("a denial uses no call", grant.calls(1), using(0).do("db:delete").deny("permission_denied"), using(0).leaving(0)),
		l2.try("each session has its own count", grant.calls(1), grant.calls(1), using(0), using(0).deny(exhausted), using(1)),
		l2.try("at most 10,000 calls", grant.calls(20000).giving(doc{"remaining_calls": 10000}), using(0).leaving(9999)),
		l2.try("it expires", grant.seconds(60), using(0).after(59*time.Second), using(0).after(61*time.Second).deny(badSession)),
		l2.try("unbound, at most 5 minutes", grant.seconds(3600).giving(ends(5*time.Minute)), using(0).after(301*time.Second).deny(badSession)),
		l3.try("unbound at L3, at most 60 s", grant.seconds(300).proved(agentA).giving(ends(time.Minute)),
			using(0).after(59*time.Second), using(0).after(61*time.Second).deny(badSession)),
		l2.and("pop: {required: true}").try("unbound where a proof is required, at most 60 s", grant.proved(agentA).giving(ends(time.Minute))),
		l3.try("bound, at most an hour", grant.seconds(7200).boundTo(agentA).proved(agentA).giving(ends(time.Hour)),
			using(0).after(59*time.Minute).proved(agentA), using(0).after(61*time.Minute).proved(agentA).deny(badSession)),
		l2.try("no longer than the passport", opening(varied("provenance.expires_at", at(time.Minute))).giving(ends(time.Minute))),
	}
}

func sessionTokens() []gateCase {
	grant := opening(broad)
	homemade := doc{
		"session_id": "sess_1", "passport_id": "pass_1", "scope": grant.Request["scope"], "aud": dbTarget,
		"iat": at(0), "exp": at(time.Minute), "remaining_calls": 100,
	}
	return []gateCase{
		l2.try("an action in the passport and not the scope", grant, using(0).do("db:delete").deny("permission_denied")),
		l2.try("the gate's other target", grant, using(0).to(filesTarget).deny("session_audience_mismatch")),
		l2.try("the audience is made canonical", grant, using(0).to("MCP://DB.Example:443")),
		l2.try("a token's expiry is altered", grant, using(0).forging("exp", at(time.Hour))),
		l2.try("a token's count is altered", grant.calls(1), using(0), using(0).forging("remaining_calls", 100)),
		l2.try("a token's audience is altered", grant, using(0).to(filesTarget).forging("aud", filesTarget)),
		l2.try("a token's scope is altered", grant, using(0).do("db:delete").forging("scope", mayScope("db:delete", "db:customers"))),
		l2.try("a token's passport is altered", grant, using(0).forging("passport_id", "pass_2")),
		l2.try("a token's id is altered", grant, using(0).forging("session_id", "sess_other")),
		l2.try("a token's binding is removed", grant.boundTo(agentA), using(0).forging("pop_binding", nil)),
		l2.try("a token's binding is replaced", grant.boundTo(agentA), using(0).provedShowing(agentB).forging("pop_binding", agentB.binding())),
		l2.try("a token that the agent made", ask(nil).set("passport", nil).set("session_token", agentA.seals(homemade)).deny(badSession)),
	}
}

func mayScope(action string, resources ...string) doc {
	return doc{"actions": []string{action}, "resources": resources}
}

func unboundSessions() []gateCase {
	grant, late := opening(usual), using(0).after(2*time.Minute)
	return []gateCase{
		l2.try("a call is replayed", grant.calls(5), using(0).leaving(4), using(0).set("nonce", "n_1").deny(replayed), using(0).leaving(3)),
		l2.try("a call with no nonce", grant, using(0).set("nonce", nil).deny(badSession)),
		l2.try("a call dated too early", grant, late.dated(91*time.Second), late.dated(89*time.Second).deny(badSession)),
		l2.try("a call dated too late", grant, using(0).dated(29*time.Second), using(0).dated(31*time.Second).deny(badSession)),
		l2.try("a call dated before the token", grant, using(0).dated(-5*time.Second).deny(badSession)),
	}
}

func boundSessions() []gateCase {
	grant := opening(usual).boundTo(agentA).proved(agentA)
	call, refused := using(0), using(0).deny(sessionUnproved)
	id := doc{"jti": "pop_once"}
	return []gateCase{
		l3.try("bound to the passport's key", grant.giving(doc{"pop_binding": agentA.binding()}),
			call.proved(agentA), call.proved(agentA).set("nonce", nil)),
		l3.try("bound to a P-256 key of its own", grant.boundTo(agentP), call.provedShowing(agentP), refused.proved(agentA)),
		l2.try("bound, and no proof", grant, refused),
		l3.try("bound, and a proof by another key", grant, refused.proved(agentB), refused.provedShowing(agentB)),
		l3.try("bound, and a used proof", grant, call.proved(agentA, id), refused.proved(agentA, id)),
		l3.try("bound, and a proof for another target", grant, refused.proved(agentA, doc{"aud": filesTarget})),
		l3.try("bound, and a proof for another passport", grant, refused.proved(agentA, doc{"passport_id": "pass_2"})),
		l3.try("bound, and an old proof", grant.seconds(3600), refused.after(10*time.Minute).proved(agentA, doc{"iat": at(0)})),
	}
}

func sessionHops() []gateCase {
	root := opening(broad).boundTo(agentA).proved(agentA)
	toB := opening(nil).under(0).handedTo(agentB)
	hop := toB.proved(agentA)
	byB := func(n int) gateStep { return using(n).provedShowing(agentB) }
	return []gateCase{
		l3.try("handed to another agent", root.handedTo(agentB).giving(doc{"delegated_to": agentB.id}),
			byB(0), using(0).proved(agentA).deny(sessionUnproved)),
		l2.try("handed on with no proof", opening(broad).handedTo(agentB).deny(unproved)),
		l3.try("a hop's calls count against its parent", root.calls(3), hop.calls(2), byB(1).leaving(1),
			byB(1).leaving(0), byB(1).deny(exhausted),
			using(0).proved(agentA).leaving(0), using(0).proved(agentA).deny(exhausted)),
		l3.try("a parent's calls end its hop", root.calls(1), hop.calls(1), using(0).proved(agentA), byB(1).deny(exhausted)),
		l3.try("two hops share one count", root.calls(2), hop.calls(2), hop.calls(2), byB(1), byB(2), byB(1).deny(exhausted)),
		l3.try("a hop from a hop", root.calls(5), hop.calls(4), opening(nil).under(1).handedTo(agentC).calls(3).provedShowing(agentB),
			using(2).provedShowing(agentC).leaving(2), byB(1).leaving(2), using(0).proved(agentA).leaving(2)),
		l3.try("a hop by one who only has the token", root, toB.deny(sessionUnproved), toB.provedShowing(agentB).deny(sessionUnproved)),
		l2.try("a hop from an unbound session", opening(broad), hop.deny("delegation_invalid", sessionUnproved)),
		l3.try("a hop to more actions", root, hop.scoped("actions", []string{"db:delete"}).deny("permission_denied")),
		l3.try("a hop to another target", root, hop.to(filesTarget).deny("session_audience_mismatch")),
		l3.try("a hop ends with its parent", root.seconds(60), hop.seconds(600).giving(doc{"exp": at(time.Minute)}),
			byB(1).after(61*time.Second).deny(badSession)),
	}
}

func sessionResources() []gateCase {
	const refused = "session_resource_mismatch"
	over := func(resources ...string) gateStep { return opening(broad).scoped("resources", resources) }
	unscoped := func(passport doc) gateStep { return opening(passport).scoped("resources", nil) }
	lax, one, call := l2.and("sessions: {allow_unscoped_resources: true}"), over("db:customers"), using(0)
	hop := opening(nil).under(0).handedTo(agentB).proved(agentA)
	return []gateCase{
		l2.try("each resource of the scope",
			over("db:customers", "db:orders").giving(doc{"scope": mayScope("db:query", "db:customers", "db:orders")}), call, call.on("db:orders")),
		l2.try("in the passport and not the scope", one, call.on("db:orders").deny(refused)),
		l2.try("a call with no resource", one, call.set("resource", nil).deny(refused)),
		l2.try("a longer name", one, call.on("db:customers:cards").deny(refused)),
		l2.try("a wildcard in the call", one, call.on("db:*").deny(refused)),
		l2.try("the call's resource is made canonical", one, call.on(" DB::Customers:")),
		l2.try("the scope's resource is made canonical", over("DB::Customers "), call),
		l2.try("a scope by prefix", over("db:eu:*"), call.on("db:eu:orders"), call.on("db:us:orders").deny(refused)),
		l2.try("a scope beyond the passport", over("db:customers", "file:notes").deny("resource_mismatch")),
		l2.try("a wildcard beyond the passport", over("*").deny("resource_mismatch")),
		l2.try("a token's resources are altered", one, call.on("db:orders").forging("scope", mayScope("db:query", "db:orders"))),
		l2.try("with no resources it is for actions only", unscoped(broad), call.set("resource", nil), call.deny(refused)),
		lax.try("unscoped by policy, within the passport", unscoped(usual), call, call.on("db:orders").deny("resource_mismatch")),
		lax.try("the policy does not widen a scope", one, call.on("db:orders").deny(refused)),
		l3.try("a hop to fewer resources", over("db:customers", "db:orders").boundTo(agentA).proved(agentA), hop,
			using(1).provedShowing(agentB), using(1).on("db:orders").provedShowing(agentB).deny(refused)),
		l3.try("a hop to more resources", one.boundTo(agentA).proved(agentA), hop.scoped("resources", []string{"db:orders"}).deny(refused)),
	}
}

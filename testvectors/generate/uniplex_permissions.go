package main

import "time"

func holderOf(permissions ...doc) gateStep { return ask(permitting(permissions...)) }

func permittedActions() []gateCase {
	const refused = "permission_denied"
	brief := holderOf(mayQuery.With("expires_at", at(time.Minute)))
	return []gateCase{
		l1.try("the exact action", ask(usual), ask(usual).do("db:delete").deny(refused)),
		l1.try("an action in another case", ask(usual).do("DB:Query").deny(refused)),
		l1.try("a longer or a shorter action", ask(usual).do("db:query:all").deny(refused), ask(usual).do("db:que").deny(refused)),
		l1.try("any action", holderOf(may("*", "*")).do("mail:send")),
		l1.try("an action by prefix", ask(broad).do("db:table:drop"), ask(broad).do("dbx:query").deny(refused),
			ask(broad).do("db").deny(refused)),
		l1.try("a star that is not final", holderOf(may("*:query", "*")).deny(refused)),
		l1.try("a wildcard in the request", ask(usual).do("db:*").deny(refused)),
		l1.try("the last of several permissions", holderOf(may("mail:send", "*"), may("db:insert", "*"), mayQuery)),
		l1.try("no permissions", ask(varied("permissions", []doc{})).deny(refused)),
		l1.try("a permission expires", brief.after(59*time.Second), brief.after(61*time.Second).deny(refused)),
		l2.try("an expired permission beside a live one", holderOf(mayAll.With("expires_at", at(-time.Minute)), mayQuery)),
		l1.try("an extension grants nothing",
			ask(varied("extensions", doc{"com.example.permissions": []doc{mayAll}})).do("db:delete").deny(refused)),
		l1.try("L1 needs no target, resource or nonce", ask(usual).set("target", nil).set("resource", nil).set("nonce", nil)),
	}
}

func permittedResources() []gateCase {
	const refused = "resource_mismatch"
	files := holderOf(may("db:query", "file:/public/*"))
	return []gateCase{
		l2.try("the exact resource", ask(usual), ask(usual).on("db:customers2").deny(refused)),
		l1.try("L1 passes over the resource", ask(usual).on("db:salaries")),
		l2.try("the second of two resources", holderOf(may("db:query", "db:orders", "db:customers"))),
		l2.try("any resource", holderOf(may("db:query", "*")).on("file:/etc/motd")),
		l2.try("a resource by prefix", ask(broad).on("db:orders:2030"), ask(broad).on("dbx:orders").deny(refused),
			ask(broad).on("db:").deny(refused)),
		l2.try("a star within a resource", holderOf(may("db:query", "db:*:rows")).on("db:orders:rows").deny(refused)),
		l2.try("a wildcard resource in the request", ask(usual).on("*").deny(refused)),
		l2.try("the request's resource is made canonical", ask(usual).on(" DB::Customers: ")),
		l2.try("the permission's resource is made canonical", holderOf(may("db:query", "DB::Customers::"))),
		l2.try("a permission with no resources", holderOf(may("db:query")).deny(refused)),
		l2.trusting(solo.trust).try("a permission with no resources, in the SDK shape", ask(agentA.sdkPassport(sdkSelf, may("db:query")))),
		l2.try("a .. segment under a prefix", files.on("file:/public/a..b"), files.on("file:/public/../secret").deny(refused)),
		l2.try("a .. segment, by name or by *", holderOf(may("db:query", "file:/a/../b")).on("file:/a/../b"),
			holderOf(may("db:query", "*")).on("file:/a/../b")),
		l2.try("the action of one permission and the resource of another",
			holderOf(mayQuery, may("db:delete", "db:scratch")).do("db:delete").deny(refused)),
		l2.try("the resource of an expired permission",
			holderOf(mayAll.With("expires_at", at(-time.Minute)), mayQuery).on("db:orders").deny(refused)),
	}
}

func permittedTargets() []gateCase {
	const refused = "target_mismatch"
	narrow := holderOf(mayQuery.With("target", dbTarget))
	return []gateCase{
		l2.try("one passport at two targets", ask(usual), ask(usual).to(filesTarget)),
		l2.try("a target that the gate does not guard", ask(usual).to("mcp://db.example.net").deny(refused)),
		l2.try("the target is made canonical", ask(usual).to("MCP://DB.Example:443")),
		l2.try("another port, scheme or path", ask(usual).to(dbTarget+":8443").deny(refused), ask(usual).to("https://db.example").deny(refused),
			ask(usual).to(dbTarget+"/admin").deny(refused)),
		l2.try("the target's host as user information", ask(usual).to(dbTarget+"@other.example").deny(refused)),
		l2.try("a permission's own target", narrow, narrow.to(filesTarget).deny(refused)),
		l1.try("a permission's own target, at L1", narrow, narrow.to(filesTarget).deny(refused)),
		l1.and("targets: ["+dbTarget+"]").try("targets at L1", ask(usual).to(filesTarget).deny(refused), ask(usual).set("target", nil)),
	}
}

const violated = "constraint_violated"

func rateLimits() []gateCase {
	rated := func(rate string) gateStep { return holderOf(limited(doc{"rate_limit": rate})) }
	// The gate may count a call for up to a fiftieth of the window too long, so
	// no call is made in that time.
	oncePer := func(unit string, span time.Duration) gateCase {
		call := rated("1/" + unit)
		return l2.try("one call each "+unit, call, call.after(span-span/100).deny(violated), call.after(span+span/25))
	}
	twice, once := rated("2/minute"), rated("1/hour")
	parent := permitting(limited(doc{"rate_limit": "2/hour"}))
	left := handedOn(parent, agentA, agentB, limited(doc{"rate_limit": "2/hour"}))
	right := agentA.sealsAsHolder(childOf(parent, agentC, limited(doc{"rate_limit": "1/hour"})).With("passport_id", "pass_sibling"))
	return []gateCase{
		oncePer("second", time.Second), oncePer("minute", time.Minute), oncePer("hour", time.Hour), oncePer("day", day),
		l2.try("the span slides", twice, twice.after(50*time.Second), twice.after(65*time.Second),
			twice.after(70*time.Second).deny(violated), twice.after(115*time.Second)),
		l2.try("a denial is not counted", once.on("db:orders").deny("resource_mismatch"), once, once.deny(violated)),
		l2.try("each passport has its own rate", once,
			ask(acmeKey.seals(second.With("permissions", []doc{limited(doc{"rate_limit": "1/hour"})})))),
		l2.try("delegates share their parent's rate", ask(left), ask(right), ask(left).deny(violated), ask(parent).deny(violated)),
		l2.try("a delegate's own lower rate", ask(right), ask(right).deny(violated), ask(parent)),
		l2.try("a session shares its passport's rate", opening(parent), using(0), ask(parent), using(0).deny(violated)),
		l2.try("a rate in an unknown unit", rated("5/fortnight").deny(violated)),
		l1.try("L1 passes over a rate, and warns", once.warns("limits_unchecked"), once.warns("limits_unchecked")),
	}
}

func (s gateStep) rows(n any) gateStep { return s.set("parameters", doc{"rows": n}) }

func parameterCaps() []gateCase {
	hundred := limited(doc{"max_rows": 100})
	capped, both := holderOf(hundred), holderOf(limited(doc{"max_rows": 100, "max_cost": 0.5}))
	split := holderOf(hundred, may("db:query", "db:orders"))
	return []gateCase{
		l2.try("a cap's bounds", capped.rows(0), capped.rows(100), capped.rows(100.5).deny(violated), capped.rows(-1).deny(violated)),
		l2.try("a parameter under the cap's own name", capped.set("parameters", doc{"max_rows": 100}),
			capped.set("parameters", doc{"max_rows": 101}).deny(violated)),
		l2.try("a parameter under both names", capped.set("parameters", doc{"rows": 1, "max_rows": 101}).deny(violated)),
		l2.try("a capped parameter is absent", capped.deny(violated)),
		l2.try("a capped parameter is not a number", capped.rows("10").deny(violated), capped.rows(nil).deny(violated)),
		l2.try("a cap is not a number", holderOf(limited(doc{"max_rows": "many"})).rows(1).deny(violated)),
		l2.try("two caps", both.set("parameters", doc{"rows": 1, "cost": 0.5}),
			both.set("parameters", doc{"rows": 1, "cost": 0.51}).deny(violated)),
		l2.try("another resource's permission lifts no cap", split.rows(500).deny(violated), split.rows(500).on("db:orders")),
		l2.try("a second permission meets the whole call", holderOf(hundred, limited(doc{"max_rows": 1000})).rows(500)),
		l2.try("a cap holds in a session", opening(permitting(hundred)), using(0).rows(100), using(0).rows(101).deny(violated)),
	}
}

func otherConstraints() []gateCase {
	demanding := unsealed.With("permissions", []doc{limited(doc{"min_trust_score": 80})})
	scored := func(passport doc, score int) doc {
		return passport.With("trust", doc{"score": doc{"score": score, "provider": doc{"id": "scorer:example"}, "expires_at": at(time.Hour)}})
	}
	enough := ask(acmeKey.seals(scored(demanding, 80)))
	boastful := scored(childOf(acmeKey.seals(demanding), agentB, limited(doc{"min_trust_score": 80})), 99)
	brief := holderOf(limited(doc{"expires_at": at(time.Minute)}))
	unknown := limited(doc{"region": "eu"})
	return []gateCase{
		l2.try("an unknown constraint", holderOf(unknown).set("parameters", doc{"region": "eu"}).deny(violated)),
		l2.try("an unknown constraint on another permission", holderOf(unknown, mayQuery)),
		l2.try("no constraints", holderOf(limited(doc{}))),
		l2.try("an expiry as a constraint", brief, brief.after(61*time.Second).deny("permission_denied")),
		l2.try("a trust score", enough, ask(acmeKey.seals(scored(demanding, 79))).deny(violated), ask(acmeKey.seals(demanding)).deny(violated)),
		l2.try("a trust score that has expired", enough.after(2*time.Hour).deny(violated)),
		l2.try("a trust score that a delegate claims", ask(agentA.sealsAsHolder(boastful)).deny(violated)),
		l2.and("constraints: {min_trust_score: 80}").
			try("the policy's trust score", ask(acmeKey.seals(scored(unsealed, 80))), ask(usual).deny(violated)),
	}
}

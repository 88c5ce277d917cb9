package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"
)

// A gateCase is requests to one new gate, or else one input to canonicalise.
type gateCase struct {
	Category string     `json:"category"`
	Name     string     `json:"name"`
	Policy   string     `json:"policy,omitempty"`
	Store    string     `json:"store,omitempty"`
	Steps    []gateStep `json:"steps,omitempty"`

	Kind      string `json:"kind,omitempty"`
	Input     string `json:"input,omitempty"`
	Canonical string `json:"canonical,omitempty"`
	Error     bool   `json:"error,omitempty"`
}

// A gateStep is a request and its outcome. Its methods return changed copies.
type gateStep struct {
	At             string   `json:"at"`
	Decision       string   `json:"decision"`
	Reasons        []string `json:"reason_codes,omitempty"`
	Warning        string   `json:"warning,omitempty"`
	Token          doc      `json:"session_token,omitempty"`
	RemainingCalls *int     `json:"remaining_calls,omitempty"`
	Store          string   `json:"store,omitempty"`
	TokenFrom      *int     `json:"token_from,omitempty"`
	TokenWith      doc      `json:"token_with,omitempty"`
	Request        doc      `json:"request,omitempty"`
	RequestText    string   `json:"request_text,omitempty"`

	offset time.Duration
	// finish changes the request once it has its id, date and nonce.
	finish []func(request doc) doc
}

func uniplexFile() []byte {
	cases := slices.Concat(
		category("signature", rawSignatures(), jwsSignatures(), otherShapes(), passportDates()),
		category("issuer_policy", issuerLists(), issuerClaims(), keyWindows()),
		category("permission", permittedActions(), permittedResources(), permittedTargets()),
		category("constraint", rateLimits(), parameterCaps(), otherConstraints()),
		category("nonce", nonceReuses(), requestAges()),
		category("pop", popKeys(), popPayloads(), popReuses()),
		category("session", sessionGrants(), sessionLimits(), sessionTokens(), unboundSessions(), boundSessions(), sessionHops()),
		category("session_resource", sessionResources()),
		category("delegation", delegatedSignatures(), attenuations(), ancestries()),
		category("revocation", passportRevocations(), staleStores()),
		category("malformed", malformedRequests()),
		category("canonicalization", canonicalTargets(), canonicalResources()),
	)
	policies := sharePolicies(cases)
	var lines [][]byte
	for _, c := range cases {
		lines = append(lines, must(json.Marshal(c)))
	}
	return fmt.Appendf(nil, "{\"now\":%q,\n\"policies\":%s,\n\"stores\":%s,\n\"vectors\":[\n%s\n]}\n",
		at(0), must(json.MarshalIndent(policies, "", "")), trustStores().JCS(), bytes.Join(lines, []byte(",\n")))
}

// sharePolicies gives each case the name of its policy in place of the text, and returns the texts.
func sharePolicies(cases []gateCase) map[string]string {
	texts := map[string]string{}
	for i, c := range cases {
		if c.Policy != "" {
			name := fmt.Sprintf("%x", digest([]byte(c.Policy))[:4])
			texts[name], cases[i].Policy = c.Policy, name
		}
	}
	return texts
}

func category(name string, groups ...[]gateCase) []gateCase {
	cases := slices.Concat(groups...)
	for i := range cases {
		cases[i].Category = name
	}
	return cases
}

// A gateSetup is a policy and the name of a trust store. Its methods return changed copies.
type gateSetup struct{ profile, trust, more, store string }

var (
	l1 = gateSetup{profile: "L1", trust: "allowed_issuers: [issuer:acme, issuer:partner, issuer:rotating]", store: "base"}
	l2 = gateSetup{profile: "L2", trust: l1.trust, store: "base"}
	l3 = gateSetup{profile: "L3", trust: l1.trust, store: "base"}
	// solo is the specification's smallest policy.
	solo = gateSetup{profile: "L1", trust: "allow_self_issued: true"}
)

func (g gateSetup) trusting(trust string) gateSetup { g.trust = trust; return g }
func (g gateSetup) and(line string) gateSetup       { g.more += line + "\n"; return g }
func (g gateSetup) reading(store string) gateSetup  { g.store = store; return g }

func (g gateSetup) policy() string {
	text := fmt.Sprintf("profile: %s\ntrust_policy: {%s}\n", g.profile, g.trust)
	if g.profile != "L1" {
		text += fmt.Sprintf("targets: [%s, %s]\n", dbTarget, filesTarget)
	}
	if g.store != "" {
		text += "trust_resolution: {local_trust_store: {path: issuers.json}}\n"
	}
	return text + g.more
}

// try gives each request its own id and nonce and the step's time, unless it
// has set them. A member that is set to nil is left out.
func (g gateSetup) try(name string, steps ...gateStep) gateCase {
	for i := range steps {
		s := &steps[i]
		s.At = at(s.offset)
		if s.RequestText != "" {
			continue
		}
		s.Request = merged(requestHead(i, s.At), s.Request)
		maps.DeleteFunc(s.Request, func(_ string, value any) bool { return value == nil })
		for _, change := range s.finish {
			s.Request = change(s.Request)
		}
	}
	return gateCase{Name: name, Policy: g.policy(), Store: g.store, Steps: steps}
}

func requestHead(n int, issued string) doc {
	return doc{"uni_version": uniVersion, "request_id": fmt.Sprint("req_", n), "nonce": fmt.Sprint("n_", n), "issued_at": issued}
}

// ask is the usual call, and expects an allow.
func ask(passport doc) gateStep {
	return gateStep{
		Decision: "allow", Reasons: []string{"passport_valid", "issuer_trusted", "permission_granted"},
		Request: doc{"passport": passport, "action": "db:query", "target": dbTarget, "resource": "db:customers"},
	}
}

func (s gateStep) set(member string, value any) gateStep {
	s.Request = s.Request.With(member, value)
	return s
}

func (s gateStep) do(action string) gateStep   { return s.set("action", action) }
func (s gateStep) on(resource string) gateStep { return s.set("resource", resource) }
func (s gateStep) to(target string) gateStep   { return s.set("target", target) }

func (s gateStep) after(offset time.Duration) gateStep { s.offset = offset; return s }

// replacing puts another trust store in place first.
func (s gateStep) replacing(store string) gateStep { s.Store = store; return s }

func (s gateStep) then(change func(request doc) doc) gateStep {
	s.finish = append(slices.Clip(s.finish), change)
	return s
}

func (s gateStep) warns(warning string) gateStep { s.Warning = warning; return s }

func (s gateStep) deny(reasons ...string) gateStep {
	s.Decision, s.Reasons = "deny", reasons
	return s
}

// fails expects no decision at all.
func (s gateStep) fails() gateStep {
	s.Decision, s.Reasons = "error", nil
	return s
}

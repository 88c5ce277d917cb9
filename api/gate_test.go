package api_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/api"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/registry/rules"
)

const tools = "mcp://tools.example"

var bearer = testdoc.NewKey("bearer")

func gateOptions(profile, more string) testnode.Options {
	policy := fmt.Sprintf("profile: %s\ntargets: [%s]\ntrust_policy: {allowed_issuers: [%s, %s]}\n%s", profile, tools, acme, agent, more)
	return testnode.Options{Limits: api.Config{Gate: gate.Config{Policy: must(gate.ParsePolicy([]byte(policy), ""))}}}
}

// passportOf returns an agent with a passport for an entity, issued by signer at testdoc.Now plus after.
func passportOf(n *testnode.Node, id, issuer string, signer testdoc.Key, after time.Duration) gate.Agent {
	return gate.Agent{Key: bearer.Private, Now: n.Now, Credential: must(gate.Issue(gate.Terms{
		ID: id, Agent: "agent", Issuer: issuer, Holder: bearer.Public(),
		IssuedAt: testdoc.Now.Add(after), ExpiresAt: testdoc.Now.Add(200 * testdoc.Day),
		Permissions: []gate.Permission{{Action: "db:*", Resources: []string{"db:*"}}},
	}, gate.Signer{Key: signer.Private, KID: issuer + "#" + signer.ID}))}
}

func callOf(a gate.Agent, action string) []byte {
	return must(a.Request(gate.Call{Action: action, Target: tools, Resource: "db:users"}))
}

func ask(t *testing.T, n *testnode.Node, request []byte) gate.Decision {
	t.Helper()
	return decode[gate.Decision](t, n.Do(http.MethodPost, "/authorize", bytes.NewReader(request)))
}

func inSession(t *testing.T, n *testnode.Node, a gate.Agent) gate.Agent {
	grant := gate.Grant{
		Target: tools, Actions: []string{"db:*"}, Resources: []string{"db:*"}, Key: bearer.Public(), Life: time.Hour, Calls: 10_000,
	}
	a.Credential = ask(t, n, must(a.RequestSession(grant))).SessionToken
	return a
}

func verdict(d gate.Decision) string {
	return strings.TrimSpace(string(d.Reasons[len(d.Reasons)-1]) + " " + strings.Join(d.Warnings, " "))
}

func wantVerdict(t *testing.T, n *testnode.Node, a gate.Agent, want string) {
	t.Helper()
	if got := verdict(ask(t, n, callOf(a, "db:read"))); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func awaitVerdict(t *testing.T, n *testnode.Node, a gate.Agent, action, want string) (d gate.Decision) {
	t.Helper()
	testwait.Eventually(t, action+" gets "+want, func() bool {
		d = ask(t, n, callOf(a, action))
		return verdict(d) == want
	})
	return d
}

func revocationOf(id string, signer testdoc.Key, actions ...string) *rules.PassportRevocation {
	terms := rules.PassportTerms{Issuer: acme, PassportID: id, Actions: actions, RevokedAt: testdoc.Now}
	return must(rules.RevokePassport(terms, signer.ID, signer.Private))
}

func rotatedNow(old, next testdoc.Key) testdoc.Doc {
	return testdoc.Manifest(acme, next, testdoc.Link(old, next, 365*24*60))
}

const granted = "permission_granted"

func TestWhatAnIssuerDoesAtOneNodeReachesAnothersGate(t *testing.T) {
	t.Parallel()
	home, venue, next, ctx := testnode.Start(t), testnode.StartWith(t, gateOptions("L3", "")), testdoc.NewKey("next"), t.Context()
	join(t, home, venue, acme)
	a, b := passportOf(venue, "a", acme, key, -time.Hour), passportOf(venue, "b", acme, key, -time.Hour)
	wantVerdict(t, venue, a, "issuer_untrusted")
	home.Publish(testdoc.Version(acme, key, -1, agent))
	awaitVerdict(t, venue, a, "db:read", granted)
	wantVerdict(t, venue, passportOf(venue, "c", agent, key, 0), granted)
	aSession, bSession := inSession(t, venue, a), inSession(t, venue, b)

	must(admin(home).RevokePassport(ctx, revocationOf("a", key, "db:del*")))
	d := awaitVerdict(t, venue, aSession, "db:delete", "passport_revoked")
	records := must(admin(venue).PassportRevocations(ctx, acme, "a"))
	if d.Evidence.Index != records[0].Inclusion.Index || d.Evidence.Origin != venue.Info().Origin {
		t.Errorf("the evidence is %+v", d.Evidence)
	}
	wantVerdict(t, venue, aSession, granted)
	must(admin(home).RevokePassport(ctx, revocationOf("a", key)))
	awaitVerdict(t, venue, a, "db:read", "passport_revoked")
	wantVerdict(t, venue, aSession, "passport_revoked")

	home.Publish(rotatedNow(key, next))
	venue.Advance(time.Minute)
	awaitVerdict(t, venue, passportOf(venue, "new", acme, next, 0), "db:read", granted)
	wantVerdict(t, venue, bSession, granted)
	wantVerdict(t, venue, passportOf(venue, "late", acme, key, time.Second), "issuer_untrusted")
	wantVerdict(t, venue, passportOf(venue, "early", acme, next, -time.Hour), "issuer_untrusted")
	awaitVerdict(t, venue, passportOf(venue, "dropped", agent, next, 0), "db:read", "issuer_untrusted")
	venue.Advance(90 * testdoc.Day)
	wantVerdict(t, venue, b, "issuer_untrusted")
	venue.Advance(-90 * testdoc.Day)

	home.Revoke(testdoc.Revocation(acme, key, next))
	awaitVerdict(t, venue, b, "db:read", "passport_revoked")
	wantVerdict(t, venue, bSession, "passport_revoked")
	if got := passesAudit(t, venue).Passports; got != 2 {
		t.Errorf("the audit counts %d revocations", got)
	}
}

func TestAPlantedOrRecoveredFromKeyIssuesNothing(t *testing.T) {
	t.Parallel()
	planted, next, recovery := testdoc.NewKey("planted"), testdoc.NewKey("next"), testdoc.NewKey("recovery")
	n := testnode.StartWith(t, gateOptions("L3", ""))
	const yesterday = 364 * 24 * 60
	backfill := testdoc.StigmemLink(planted, key, yesterday).With("previous_public_key", planted.Text())
	n.Publish(testdoc.Recoverable(acme, recovery, key),
		testdoc.Recoverable(acme, recovery, key, backfill).With("issued_at", testdoc.At(0)).Signed(key))
	wantVerdict(t, n, passportOf(n, "planted", acme, planted, -2*testdoc.Day), "issuer_untrusted")
	before := passportOf(n, "before", acme, key, -time.Hour)
	wantVerdict(t, n, before, granted)

	n.Publish(testdoc.Recoverable(acme, recovery, next, testdoc.RecoveryLink(recovery)(key, next, yesterday+24*60)))
	wantVerdict(t, n, before, "issuer_untrusted")
	wantVerdict(t, n, passportOf(n, "after", acme, next, 0), granted)
}

func TestOnlyItsIssuerRevokesAPassport(t *testing.T) {
	n, next, thief := start(t), testdoc.NewKey("next"), testdoc.NewKey("thief")
	send := func(r *rules.PassportRevocation, code string, logged int) {
		t.Helper()
		before := n.Events()
		_, err := admin(n).RevokePassport(t.Context(), r)
		wantCode(t, err, code)
		if n.Events() != before+logged {
			t.Errorf("%s made %d entries", r.Bytes(), n.Events()-before)
		}
	}
	send(revocationOf("a", key), "not_found", 0)
	n.Publish(testdoc.Manifest(acme, key))
	wantProblem(t, n.Do(http.MethodPost, "/v1/passports/revocations", bytes.NewReader(revocationOf("a", key).Bytes())),
		401, "unauthenticated", "")
	send(revocationOf("a", thief.Named(key.ID)), "signature_invalid", 0)
	send(revocationOf("a", key, "x", "y"), "", 1)
	send(revocationOf("a", key, "y"), "", 0)
	send(revocationOf("a", key), "", 1)
	send(revocationOf("a", key, "z"), "", 0)
	n.Publish(rotatedNow(key, next))
	send(revocationOf("b", key), "signature_invalid", 0)

	// A peer that has not heard of the rotation takes it, and then so does this node.
	behind := testnode.Start(t)
	behind.Publish(testdoc.Manifest(acme, key))
	must(admin(behind).RevokePassport(t.Context(), revocationOf("b", key)))
	join(t, n, behind, acme)
	testwait.Eventually(t, "it has crossed", func() bool { return len(must(admin(n).PassportRevocations(t.Context(), acme, "b"))) == 1 })
	passesAudit(t, n)
}

func TestAnotherNodeAsASourceFollowsTheFailureTable(t *testing.T) {
	t.Parallel()
	home, isDown := testnode.Start(t), new(atomic.Bool)
	home.Publish(testdoc.Version(acme, key, 0, agent))
	relay := httputil.NewSingleHostReverseProxy(must(url.Parse(home.URL)))
	wire := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if isDown.Load() {
			panic(http.ErrAbortHandler)
		}
		relay.ServeHTTP(w, r)
	}))
	defer wire.Close()
	source := fmt.Sprintf("trust_resolution: {sources: [{type: registry, url: %q, vkey: %q}]}\n", wire.URL, home.Info().VKey)
	lax := testnode.StartWith(t, gateOptions("L2", source))
	closed := testnode.StartWith(t, gateOptions("L2", source+"revocation: {fail_closed: true}"))
	strict := testnode.StartWith(t, gateOptions("L3", source))
	expect := func(wait time.Duration, id, issuer string, want ...string) {
		t.Helper()
		for i, n := range []*testnode.Node{lax, closed, strict} {
			n.Advance(wait)
			wantVerdict(t, n, passportOf(n, id, issuer, key, 0), want[min(i, len(want)-1)])
		}
	}
	const stale = "revocation_stale"
	expect(0, "a", acme, granted)
	// A source of lower priority does not stand in for one that is down.
	lax.Publish(testdoc.Manifest(agent, key))
	isDown.Store(true)
	expect(0, "a", agent, "issuer_untrusted")
	expect(time.Minute, "a", acme, granted)
	expect(0, "unasked", acme, granted+" "+stale, stale)
	expect(time.Second, "a", acme, granted, granted, stale)
	expect(5*time.Minute, "a", acme, granted+" "+stale, stale)

	isDown.Store(false)
	must(admin(home).RevokePassport(t.Context(), revocationOf("a", key)))
	expect(time.Minute, "a", acme, "passport_revoked")
	expect(0, "b", agent, granted)
	home.Revoke(testdoc.Revocation(acme, key, key))
	expect(5*time.Minute, "b", agent, "passport_revoked")
}

func TestATrustStoreOutranksTheRegistryAndHeedsItForTheSameKey(t *testing.T) {
	t.Parallel()
	path, squatter := filepath.Join(t.TempDir(), "issuers.json"), testdoc.NewKey("squatter")
	entry := func(id string) testdoc.Doc {
		return testdoc.Doc{"id": id, "tier": "certified", "public_keys": []testdoc.Doc{{"kid": key.ID, "public_key": key.Text()}}}
	}
	must(0, os.WriteFile(path, testdoc.Doc{"issuers": []testdoc.Doc{entry(acme), entry(agent)}}.JCS(), 0o600))
	n := testnode.StartWith(t, gateOptions("L2", fmt.Sprintf("trust_resolution: {local_trust_store: {path: %q}}", path)))
	n.Publish(testdoc.Manifest(acme, key), testdoc.Manifest(agent, squatter))
	must(admin(n).RevokePassport(t.Context(), revocationOf("a", key)))
	terms := rules.PassportTerms{Issuer: agent, PassportID: "a"}
	must(admin(n).RevokePassport(t.Context(), must(rules.RevokePassport(terms, squatter.ID, squatter.Private))))
	wantVerdict(t, n, passportOf(n, "a", acme, key, 0), "passport_revoked")
	wantVerdict(t, n, passportOf(n, "b", agent, squatter, 0), "issuer_untrusted")
	if d := ask(t, n, callOf(passportOf(n, "a", agent, key, 0), "db:read")); !d.Allowed() || d.Subject.Tier != "certified" {
		t.Errorf("got %+v", d)
	}
}

func TestAnchorsNoncesAndRevocationsOutliveARestartAndARepair(t *testing.T) {
	t.Parallel()
	o := gateOptions("L2", "attestation: {anchor: true}")
	o.Dir = t.TempDir()
	n := testnode.StartWith(t, o)
	n.Publish(testdoc.Manifest(acme, key))
	must(admin(n).RevokePassport(t.Context(), revocationOf("b", key)))
	request := callOf(passportOf(n, "a", acme, key, 0), "db:read")
	allowed, denied := ask(t, n, request), ask(t, n, request)
	a := must(gate.ParseAttestation(allowed.Attestation))
	if a.Verify(must(n.Manifest(t.Context())).Key().Public) != nil || allowed.Anchor != fmt.Sprintf("%x", a.Hash) || denied.Anchor != "" {
		t.Errorf("got %s", must(json.Marshal([]gate.Decision{allowed, denied})))
	}
	must(0, n.Stop())

	// The repair derives every index anew, once an effect is damaged.
	journal := filepath.Join(o.Dir, "journal.db")
	topic := rules.PassportTopic(acme, "b", 0)
	must(0, os.WriteFile(journal, bytes.ReplaceAll(must(os.ReadFile(journal)), topic[:], make([]byte, len(topic))), 0o600))
	if done := must(node.Repair(t.Context(), o.Dir, node.Help{})); done == nil {
		t.Error("nothing was repaired")
	}
	n = testnode.StartWith(t, o)
	if _, in, err := admin(n).AttestationAnchor(t.Context(), a.Hash); err != nil || in.Entry.Subject != n.Info().ID ||
		passesAudit(t, n).Anchors != 1 {
		t.Errorf("got %+v, %v", in, err)
	}
	// A client that requires cosignatures gets no proof without them, but still learns of a revocation.
	wary := must(client.New(client.Config{URL: n.URL, Token: n.Token, Witnesses: []string{n.Info().WitnessVKey}}))
	_, _, err := wary.AttestationAnchor(t.Context(), a.Hash)
	wantCode(t, err, "not_witnessed_yet")
	_, err = wary.RevokePassport(t.Context(), revocationOf("b", key))
	wantCode(t, err, "not_witnessed_yet")
	if len(must(wary.PassportRevocations(t.Context(), acme, "b"))) != 1 {
		t.Error("the revocation is not shown")
	}
	if got := verdict(ask(t, n, request)); got != "nonce_replay" {
		t.Errorf("got %s", got)
	}
	wantVerdict(t, n, passportOf(n, "b", acme, key, 0), "passport_revoked")
	wantProblem(t, n.Do(http.MethodPost, "/authorize", strings.NewReader(`{"passport":[]}`)),
		400, "invalid_request", "passport: want an object")
	wantProblem(t, testnode.Start(t).Do(http.MethodPost, "/authorize", bytes.NewReader(request)), 404, "not_found", "--gate-policy")
}

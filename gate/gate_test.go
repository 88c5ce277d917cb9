package gate_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/logqueue"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/storage"
)

const (
	target = "mcp://tools.example"
	selfL1 = "profile: L1\ntrust_policy: {allow_self_issued: true}\n"
	selfL2 = "profile: L2\ntargets: [mcp://tools.example]\ntrust_policy: {allow_self_issued: true}\n"
	selfL3 = "profile: L3\ntargets: [mcp://tools.example]\ntrust_policy: {allow_self_issued: true}\n"
)

var (
	holder = testdoc.NewKey("holder")
	read   = gate.Call{Action: "db:read", Target: target, Resource: "db:users"}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func now() time.Time { return testdoc.Now }

// folder writes files, given as names and contents in turn.
func folder(t testing.TB, files ...string) string {
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		must(0, os.WriteFile(filepath.Join(dir, files[i]), []byte(files[i+1]), 0o600))
	}
	return dir
}

func open(t testing.TB, policy string, files ...string) *gate.Gate {
	return must(gate.New(gate.Config{Policy: must(gate.ParsePolicy([]byte(policy), folder(t, files...))), Now: now}))
}

func terms(constraints map[string]json.RawMessage) gate.Terms {
	return gate.Terms{
		Agent: "agent", Holder: holder.Public(), IssuedAt: now(), ExpiresAt: now().Add(testdoc.Day),
		Permissions: []gate.Permission{{Action: "db:*", Resources: []string{"db:*"}, Constraints: constraints}},
	}
}

func selfIssued(constraints map[string]json.RawMessage) gate.Agent {
	return gate.Agent{Credential: must(gate.Issue(terms(constraints), gate.Signer{Key: holder.Private})), Key: holder.Private, Now: now}
}

func want(t *testing.T, g *gate.Gate, request []byte, reason string) *gate.Decision {
	t.Helper()
	d := must(g.Authorize(t.Context(), request))
	if got := d.Reasons[len(d.Reasons)-1]; string(got) != reason {
		t.Errorf("got %s (%s), want %s", d.Reasons, d.Cause, reason)
	}
	return d
}

func TestTheReferenceSDKsAreUnderstood(t *testing.T) {
	sample := func(name string) (doc testdoc.Doc, data []byte) {
		data, err := os.ReadFile("../../shared/vectors/uniplex/sdk-" + name + ".json")
		if errors.Is(err, fs.ErrNotExist) {
			t.Skip("the SDKs' requests are not beside the checkout")
		}
		must(0, json.Unmarshal(data, &doc))
		return doc, data
	}
	python, _ := sample("python-request")
	then := must(time.Parse(time.RFC3339, python.Text("issued_at"))).Add(time.Minute)
	at := func(policy string) *gate.Gate {
		return must(gate.New(gate.Config{Policy: must(gate.ParsePolicy([]byte(policy), "")), Now: func() time.Time { return then }}))
	}
	for _, name := range []string{"js-request", "python-request"} {
		doc, data := sample(name)
		want(t, at(selfL1), data, "permission_granted")
		want(t, at("profile: L1"), data, "issuer_untrusted")
		want(t, at("profile: L1\ntrust_policy: {allowed_issuers: [agent-zoë]}"), data, "issuer_untrusted")
		want(t, at(selfL1), doc.With("action", "db:write").JCS(), "permission_denied")
	}
	proof, _ := sample("python-pop")
	strict := at(strings.Replace(selfL3, "tools.example", "tools.example.com", 1))
	want(t, strict, python.With("pop", proof).With("resource", "web").With("nonce", "1").JCS(), "permission_granted")
	want(t, strict, python.With("pop", proof).With("resource", "web").With("nonce", "2").JCS(), "pop_invalid")
}

func TestCallsFromAWrongClockDoNotUseUpARateLimitUntilTheirDate(t *testing.T) {
	clock, agent := now(), selfIssued(map[string]json.RawMessage{"rate_limit": []byte(`"1/hour"`)})
	agent.Now = func() time.Time { return clock }
	g := must(gate.New(gate.Config{Policy: must(gate.ParsePolicy([]byte(selfL2), "")), Now: agent.Now}))
	for _, step := range []struct {
		at      time.Duration
		allowed bool
	}{{10 * time.Hour, true}, {9*time.Hour + 30*time.Minute, false}, {0, true}, {0, false}, {2 * time.Hour, true}} {
		clock = now().Add(step.at)
		if d := must(g.Authorize(t.Context(), must(agent.Request(read)))); d.Allowed() != step.allowed {
			t.Errorf("at %s: %+v", step.at, d)
		}
	}
}

func TestRacingRequestsSpendNothingTwice(t *testing.T) {
	path := filepath.Join(t.TempDir(), "ledger")
	ledger := must(storage.OpenLedger(path, now()))
	cfg := gate.Config{Policy: must(gate.ParsePolicy([]byte(selfL2), "")), Ledger: ledger, Now: now}
	g, agent, limited := must(gate.New(cfg)), selfIssued(nil), selfIssued(map[string]json.RawMessage{"rate_limit": []byte(`"7/hour"`)})
	grant := gate.Grant{Target: target, Actions: []string{read.Action}, Resources: []string{read.Resource}, Calls: 5, Key: holder.Public()}
	within := func(a gate.Agent) gate.Agent {
		a.Credential = want(t, g, must(a.RequestSession(grant)), "permission_granted").SessionToken
		return a
	}
	repeated, parent := must(agent.Request(read)), within(agent)
	sessions := []gate.Agent{parent, within(parent), within(parent)}
	kinds := map[int32]func(i int) []byte{
		1: func(int) []byte { return repeated },
		5: func(i int) []byte { return must(sessions[i%3].Request(read)) },
		7: func(int) []byte { return must(limited.Request(read)) },
	}
	race := func(request func(int) []byte) int32 {
		var allowed atomic.Int32
		var racing sync.WaitGroup
		for i := range 40 {
			racing.Go(func() {
				if must(g.Authorize(t.Context(), request(i))).Allowed() {
					allowed.Add(1)
				}
			})
		}
		racing.Wait()
		return allowed.Load()
	}
	for limit, request := range kinds {
		if got := race(request); got != limit {
			t.Errorf("%d were allowed, want %d", got, limit)
		}
	}

	unused := within(agent)
	must(0, ledger.Close())
	if d, err := g.Authorize(t.Context(), must(agent.Request(read))); d != nil || errors.Is(err, gate.ErrMalformed) {
		t.Errorf("with no ledger to write: %+v, %v", d, err)
	}
	ledger = must(storage.OpenLedger(path, now()))
	defer ledger.Close()
	cfg.Ledger = ledger
	g = must(gate.New(cfg))
	for limit, request := range kinds {
		if got := race(request); got != 0 {
			t.Errorf("after a restart, %d were allowed past the limit of %d", got, limit)
		}
	}
	if d := want(t, g, must(unused.Request(read)), "permission_granted"); *d.RemainingCalls != 4 {
		t.Errorf("%d calls are left", *d.RemainingCalls)
	}
}

func TestMovingASignatureGivesNoResources(t *testing.T) {
	bare := terms(nil)
	bare.Permissions[0].Resources = nil
	var doc testdoc.Doc
	must(0, json.Unmarshal(must(gate.Issue(bare, gate.Signer{Key: holder.Private})), &doc))
	moved := doc.Without("proof").With("signature", doc["proof"].(map[string]any)["sig"])
	want(t, open(t, selfL2), must(gate.Agent{Credential: moved.JCS(), Now: now}.Request(read)), "resource_mismatch")
}

func TestSelfIssuedPassportsCannotFillTheLedger(t *testing.T) {
	t.Parallel()
	g, agent := open(t, selfL1), selfIssued(nil)
	agent.Key = nil
	grant := must(agent.RequestSession(gate.Grant{Target: target, Actions: []string{read.Action}}))
	for range 10_000 {
		want(t, g, grant, "permission_granted")
	}
	want(t, g, must(selfIssued(nil).RequestSession(gate.Grant{Target: target, Actions: []string{read.Action}})), "constraint_violated")
}

func TestAnAttestationHasWhatItsProfileNeeds(t *testing.T) {
	request := must(selfIssued(nil).Request(read))
	for policy, members := range map[string]int{selfL1: 0, selfL2: 1, selfL3: 4} {
		attestation := string(want(t, open(t, policy), request, "permission_granted").Attestation)
		for i, member := range []string{"checks_performed", "policy_hash", "request_hash", "proof"} {
			if strings.Contains(attestation, `"`+member+`"`) != (i < members) {
				t.Errorf("%s is wrong about %s", attestation, member)
			}
		}
	}

	policy, key := must(gate.ParsePolicy([]byte(selfL3), "")), testdoc.NewKey("gate")
	g := must(gate.New(gate.Config{Policy: policy, ID: "urn:gate", Signer: fixed(key), Now: now}))
	d := want(t, g, request, "permission_granted")
	a := must(gate.ParseAttestation(must(json.Marshal(d))))
	if a.Verify(key.Public()) != nil || a.Verify(holder.Public()) == nil || !a.IsOf(request) ||
		a.IsOf(must(selfIssued(nil).Request(read))) || a.PolicyHash != policy.Hash() {
		t.Errorf("got %+v", a)
	}
	var doc testdoc.Doc
	must(0, json.Unmarshal(want(t, g, request, "nonce_replay").Attestation, &doc))
	if must(gate.ParseAttestation(doc.JCS())).Verify(key.Public()) != nil ||
		must(gate.ParseAttestation(doc.With("decision", "allow").JCS())).Verify(key.Public()) == nil {
		t.Errorf("a denial: %s", doc.JCS())
	}
	checks := fmt.Sprint(doc["checks_performed"])
	if !strings.Contains(checks, "check:nonce result:fail") || strings.Contains(checks, "check:revocation") {
		t.Errorf("it claims the checks %s", checks)
	}
	if _, err := gate.ParseAttestation(testdoc.Doc{"decision": "allow", "attestation": doc}.JCS()); err == nil {
		t.Error("a decision may differ from its attestation")
	}
}

func TestOnlyL1ExplainsADenial(t *testing.T) {
	request := must(selfIssued(nil).Request(gate.Call{Action: "fs:read", Target: target, Resource: "a"}))
	for policy, shown := range map[string]string{
		selfL1 + "debug: {enabled: true, include_expected_values: true}": `"debug":{"hint":` +
			`"no unexpired permission covers the action \"fs:read\"","expected":["db:*"]}`,
		selfL1: "", selfL2: "", selfL3: "",
	} {
		reply := string(must(json.Marshal(want(t, open(t, policy), request, "permission_denied"))))
		if !strings.Contains(reply, shown) || shown == "" && strings.Contains(reply, "no unexpired permission") {
			t.Errorf("%s: %s", policy, reply)
		}
	}
}

func TestNothingIsAllowedWithoutARequiredLine(t *testing.T) {
	file := must(os.Create(filepath.Join(t.TempDir(), "log")))
	logger := slog.New(slog.NewTextHandler(file, &slog.HandlerOptions{Level: slog.LevelError}))
	g := must(gate.New(gate.Config{Policy: must(gate.ParsePolicy([]byte(selfL1+"logging: required"), "")), Logger: logger, Now: now}))
	want(t, g, must(selfIssued(nil).Request(read)), "permission_granted")
	must(0, file.Close())
	d, err := g.Authorize(t.Context(), must(selfIssued(nil).Request(read)))
	if d != nil || err == nil || !strings.Contains(string(must(os.ReadFile(file.Name()))), "decision=allow") {
		t.Errorf("got %+v, %v", d, err)
	}
}

func TestRequiredLoggingIsNotSatisfiedByAQueue(t *testing.T) {
	file := must(os.Create(filepath.Join(t.TempDir(), "log")))
	must(0, file.Close())
	queue := logqueue.New(file, nil)
	logger := slog.New(queue.Handler(slog.NewTextHandler(queue, nil)))
	for logging, wantErr := range map[string]error{"best-effort": nil, "required": os.ErrClosed} {
		g := must(gate.New(gate.Config{Policy: must(gate.ParsePolicy([]byte(selfL1+"logging: "+logging), "")), Logger: logger, Now: now}))
		if _, err := g.Authorize(t.Context(), must(selfIssued(nil).Request(read))); !errors.Is(err, wantErr) {
			t.Errorf("%s: got %v", logging, err)
		}
	}
}

// FuzzAuthorize checks that a request with a proof of possession cannot be
// changed and still be allowed.
func FuzzAuthorize(f *testing.F) {
	agent := selfIssued(map[string]json.RawMessage{"max_rows": []byte("5")})
	child := terms(nil)
	agent.Credential = must(gate.Delegate(agent.Credential, child, holder.Private))
	call := read
	call.Parameters = []byte(`{"rows":1}`)
	f.Add(must(agent.Request(call)))
	f.Add(must(agent.RequestSession(gate.Grant{Target: target, Actions: []string{"db:*"}, Key: holder.Public()})))
	policy := must(gate.ParsePolicy([]byte(selfL3), ""))
	f.Fuzz(func(t *testing.T, request []byte) {
		d, err := must(gate.New(gate.Config{Policy: policy, Now: now})).Authorize(t.Context(), request)
		if err != nil && !errors.Is(err, gate.ErrMalformed) {
			t.Fatalf("the error is not the request's: %v", err)
		}
		if d.Allowed() && (d.Subject.Agent != "agent" ||
			d.SessionToken == nil && !strings.Contains(string(d.Attestation), `"resource":"db:users"`)) {
			t.Fatalf("it allows %s", d.Attestation)
		}
	})
}

func FuzzCanonicalTarget(f *testing.F) {
	f.Add("MCP://u:p@[::1]:443/a%2f//?b=%&a#f g")
	f.Fuzz(func(t *testing.T, uri string) {
		if once, err := gate.CanonicalTarget(uri); err == nil {
			if twice, err := gate.CanonicalTarget(once); err == nil && twice != once {
				t.Fatalf("%q gives %q, and then %q", uri, once, twice)
			}
		}
	})
}

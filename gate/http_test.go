package gate_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/internal/testdoc"
)

func TestTheMiddlewareDecidesOnWhatTheServerSees(t *testing.T) {
	g, mux := open(t, selfL2), http.NewServeMux()
	mux.Handle("POST /authorize", g)
	mux.Handle("GET /{resource}", g.Middleware(func(r *http.Request) (gate.Call, error) {
		return gate.Call{Action: "db:read", Target: target, Resource: r.PathValue("resource")}, nil
	})(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "%s reads %s%s", gate.DecisionOf(r.Context()).Subject.Agent, r.PathValue("resource"), r.Header.Get("Authorization"))
	})))
	server := httptest.NewServer(mux)
	defer server.Close()
	do := func(method, path, authorization string, body []byte, status int, text string) []byte {
		t.Helper()
		r := must(http.NewRequestWithContext(t.Context(), method, server.URL+path, bytes.NewReader(body)))
		r.Header.Set("Authorization", authorization)
		resp, err := server.Client().Do(r)
		must(0, err)
		defer resp.Body.Close()
		reply := must(io.ReadAll(resp.Body))
		if resp.StatusCode != status ||
			!strings.HasSuffix(string(reply), text) && (status == http.StatusOK || !bytes.Contains(reply, []byte(text))) {
			t.Errorf("%s: got %d %s", path, resp.StatusCode, reply)
		}
		return reply
	}
	agent := selfIssued(nil)
	header := gate.Authorization(must(agent.Request(read)))
	grant := must(agent.RequestSession(gate.Grant{
		Target: target, Actions: []string{"db:read"}, Resources: []string{"db:users"}, Key: holder.Public(),
	}))
	do("GET", "/db:users", "Bearer x", nil, 401, "unauthenticated")
	do("GET", "/db:users", gate.Authorization([]byte("{")), nil, 400, "malformed_json")
	do("GET", "/secrets", header, nil, 403, "resource_mismatch")
	do("GET", "/secrets", gate.Authorization(grant), nil, 403, "resource_mismatch")
	do("GET", "/db:users", header, nil, 200, "agent reads db:users")
	do("GET", "/db:users", header, nil, 403, "nonce_replay")

	agent.Credential = do("POST", "/authorize", "", grant, 200, "}")
	do("GET", "/DB:Users", gate.Authorization(must(agent.Request(read))), nil, 200, "reads DB:Users")
	do("GET", "/db:orders", gate.Authorization(must(agent.Request(read))), nil, 403, "session_resource_mismatch")
}

func Example() {
	policy, _ := gate.ParsePolicy([]byte(`{profile: L3, targets: ["mcp://db.example"], trust_policy: {allow_self_issued: true}}`), ".")
	g, _ := gate.New(gate.Config{Policy: policy})

	key := testdoc.NewKey("agent").Private
	passport, _ := gate.Issue(gate.Terms{
		Agent: "agent", Holder: key.Public(), IssuedAt: time.Now(), ExpiresAt: time.Now().Add(time.Hour),
		Permissions: []gate.Permission{{Action: "db:read", Resources: []string{"db:*"}}},
	}, gate.Signer{Key: key})
	agent := gate.Agent{Credential: passport, Key: key}
	request, _ := agent.Request(gate.Call{Action: "db:read", Target: "mcp://db.example", Resource: "db:users"})

	for range 2 {
		d, _ := g.Authorize(context.Background(), request)
		fmt.Println(d.Outcome, d.Reasons)
	}
	// Output:
	// allow [passport_valid issuer_trusted permission_granted]
	// deny [nonce_replay]
}

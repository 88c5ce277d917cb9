package mcp_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	sdk "github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/gate/mcp"
	"github.com/fednode/fednode/internal/testdoc"
)

const target = "mcp://db.example"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type query struct {
	Table string `json:"table"`
	Rows  int    `json:"rows"`
}

// A site is a server of the official SDK, a proxy, and an agent that may query 10 rows of users.
type site struct {
	server *sdk.Server
	proxy  *mcp.Proxy
	agent  gate.Agent
	calls  atomic.Int32
}

func newSite(profile string) *site {
	key := testdoc.NewKey("agent").Private
	s := &site{server: sdk.NewServer(&sdk.Implementation{Name: "db"}, nil), agent: gate.Agent{Key: key}}
	for _, name := range []string{"query", "drop"} {
		sdk.AddTool(s.server, &sdk.Tool{Name: name}, func(_ context.Context, r *sdk.CallToolRequest, q query) (*sdk.CallToolResult, any, error) {
			s.calls.Add(1)
			text := fmt.Sprint(q, r.Params.Meta[mcp.MetaKey], r.Params.Meta["kept"])
			return &sdk.CallToolResult{Content: []sdk.Content{&sdk.TextContent{Text: text}}}, nil, nil
		})
	}
	s.agent.Credential = must(gate.Issue(gate.Terms{
		Agent: "agent", Holder: key.Public(), IssuedAt: time.Now(), ExpiresAt: time.Now().Add(time.Hour),
		Permissions: []gate.Permission{
			{Action: "query", Resources: []string{"users"}, Constraints: map[string]json.RawMessage{"max_rows": []byte("10")}},
		},
	}, gate.Signer{Key: key}))
	policy := must(gate.ParsePolicy([]byte("profile: "+profile+"\ntargets: ["+target+"]\ntrust_policy: {allow_self_issued: true}"), ""))
	s.proxy = &mcp.Proxy{Gate: must(gate.New(gate.Config{Policy: policy})), Target: target, ResourceArgument: "table"}
	return s
}

func (s *site) request(q query) json.RawMessage {
	return must(s.agent.Request(gate.Call{Action: "query", Target: target, Resource: q.Table, Parameters: must(json.Marshal(q))}))
}

func (s *site) overStdio(t *testing.T) sdk.Transport {
	fromClient, toProxy := io.Pipe()
	fromProxy, toClient := io.Pipe()
	serverIn, toServer := io.Pipe()
	fromServer, serverOut := io.Pipe()
	must(s.server.Connect(t.Context(), &sdk.IOTransport{Reader: serverIn, Writer: serverOut}, nil))
	ended := make(chan error)
	go func() {
		ended <- s.proxy.Relay(context.Background(), mcp.Stream{From: fromClient, To: toClient}, mcp.Stream{From: fromServer, To: toServer})
	}()
	t.Cleanup(func() { must(0, <-ended) })
	return &sdk.IOTransport{Reader: fromProxy, Writer: toProxy}
}

func (s *site) listen(t *testing.T, options *sdk.StreamableHTTPOptions) string {
	upstream := httptest.NewServer(sdk.NewStreamableHTTPHandler(func(*http.Request) *sdk.Server { return s.server }, options))
	front := httptest.NewServer(s.proxy.Handler(must(url.Parse(upstream.URL)), nil))
	t.Cleanup(upstream.Close)
	t.Cleanup(front.Close)
	return front.URL
}

func (s *site) overHTTP(t *testing.T) sdk.Transport {
	return &sdk.StreamableClientTransport{Endpoint: s.listen(t, nil)}
}

// call returns the tool's text, or the error's code and message.
func call(t *testing.T, session *sdk.ClientSession, tool string, q query, meta sdk.Meta) string {
	result, err := session.CallTool(t.Context(), &sdk.CallToolParams{Name: tool, Arguments: q, Meta: meta})
	if e, ok := errors.AsType[*jsonrpc.Error](err); ok {
		return fmt.Sprint(e.Code, " ", e.Message)
	}
	return must(result, err).Content[0].(*sdk.TextContent).Text
}

func TestTheOfficialSDKWorksThroughTheProxy(t *testing.T) {
	for name, transport := range map[string]func(*site, *testing.T) sdk.Transport{"stdio": (*site).overStdio, "HTTP": (*site).overHTTP} {
		t.Run(name, func(t *testing.T) {
			s := newSite("L3")
			session := must(sdk.NewClient(&sdk.Implementation{Name: "agent"}, nil).Connect(t.Context(), transport(s, t), nil))
			defer session.Close()
			if tools := must(session.ListTools(t.Context(), nil)).Tools; len(tools) != 2 {
				t.Errorf("it lists %v", tools)
			}
			few, many, other := query{"users", 10}, query{"users", 11}, query{"salaries", 1}
			once := s.request(few)
			for _, c := range []struct {
				tool    string
				q       query
				request json.RawMessage
				want    string
			}{
				{"query", query{"users", 9}, once, "[pop_invalid]"},
				{"query", few, once, "{users 10} <nil>yes"},
				{"query", few, once, "-31403 the Uniplex gate denies the call: [nonce_replay]"},
				{"query", many, s.request(few), "[constraint_violated]"},
				{"query", other, s.request(few), "[resource_mismatch]"},
				{"drop", few, s.request(few), "[permission_denied]"},
				{"query", few, []byte("null"), "-32600"},
				{"query", few, s.request(few), "{users 10}"},
			} {
				if got := call(t, session, c.tool, c.q, sdk.Meta{mcp.MetaKey: c.request, "kept": "yes"}); !strings.Contains(got, c.want) {
					t.Errorf("%s %v: got %q, want %q", c.tool, c.q, got, c.want)
				}
			}
			if got := call(t, session, "query", few, nil); !strings.Contains(got, "needs a Uniplex gate request") || s.calls.Load() != 2 {
				t.Errorf("got %q after %d calls", got, s.calls.Load())
			}
		})
	}
}

func TestThePassportOfTheProxySpeaksForAPlainClient(t *testing.T) {
	s := newSite("L3")
	s.proxy.Agent = &s.agent
	session := must(sdk.NewClient(&sdk.Implementation{Name: "agent"}, nil).Connect(t.Context(), s.overStdio(t), nil))
	defer session.Close()
	got := call(t, session, "query", query{"users", 1}, nil) + call(t, session, "drop", query{"users", 1}, nil)
	if !strings.HasPrefix(got, "{users 1}") || s.calls.Load() != 1 {
		t.Errorf("got %q", got)
	}
}

func TestNoEncodingOfACallGetsPastTheGate(t *testing.T) {
	s := newSite("L2")
	address := s.listen(t, &sdk.StreamableHTTPOptions{Stateless: true, JSONResponse: true})
	post := func(body string) string {
		r := must(http.NewRequestWithContext(t.Context(), http.MethodPost, address, strings.NewReader(body)))
		r.Header = http.Header{
			"Authorization": {gate.Authorization(s.request(query{"users", 1}))}, "Accept": {"application/json, text/event-stream"},
		}
		resp, err := http.DefaultClient.Do(r)
		must(0, err)
		defer resp.Body.Close()
		return string(must(io.ReadAll(resp.Body)))
	}
	const good = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"query","arguments":{"table":"users","rows":1}}}`
	drop := strings.Replace(good, "query", "drop", 1)
	for _, body := range []string{
		"[" + drop + "]", drop + "\n" + drop, strings.Replace(drop, `"id":7,`, "", 1), strings.Replace(drop, "tools/", `tools\/`, 1),
		strings.Replace(drop, `"method"`, `"Method"`, 1), strings.Replace(drop, `"method"`, `"method":"ping","method"`, 1),
		strings.Replace(good, `"name"`, `"NAME":"drop","name"`, 1), strings.Replace(good, `"rows":1`, `"rows":1,"rowſ":99`, 1),
		strings.Replace(drop, `"tools/call"`, `["tools/call"]`, 1), strings.Replace(good, `"table"`, `"Table"`, 1),
		strings.Replace(good, `"users"`, `["salaries"]`, 1),
	} {
		if reply := post(body); s.calls.Load() != 0 || reply != "" && !strings.Contains(reply, "gate") && !strings.Contains(reply, "params") {
			t.Fatalf("%s: got %s", body, reply)
		}
	}
	grant := must(s.agent.RequestSession(gate.Grant{Target: target, Actions: []string{"query"}, Resources: []string{"users"}}))
	var granted struct{ Result json.RawMessage }
	must(0, json.Unmarshal([]byte(post(`{"jsonrpc":"2.0","id":1,"method":"uniplex/authorize","params":`+string(grant)+`}`)), &granted))
	s.agent.Credential = granted.Result
	if reply := post(good); s.calls.Load() != 1 {
		t.Errorf("under a session: %s", reply)
	}
}

// Package mcp puts a gate between an MCP client and an MCP server.
//
// Each tools/call needs an allow. Its action is the tool's name, and its parameters
// are the arguments. The agent's gate request goes in params._meta.uniplex, or over
// HTTP in the Authorization header, and never reaches the server. The method
// uniplex/authorize takes a gate request as its params, and is how to get a session.
// All other messages pass.
package mcp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/fednode/fednode/gate"
	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/ijson"
)

// MetaKey is the member of a tool call's _meta that holds the gate request.
const MetaKey = "uniplex"

// The codes of the JSON-RPC errors that a proxy gives. That of a denial has the decision as its data.
const (
	CodeDenied    = -31403
	codeMalformed = -32600
	codeInternal  = -32603
)

// maxMessage is the most that a client may send at once.
const maxMessage = 16 << 20

// A Proxy is safe for concurrent use.
type Proxy struct {
	Gate *gate.Gate
	// Target names the server.
	Target string
	// ResourceArgument names the argument that holds a call's resource. For a call
	// without it, the resource is "tool:" and the tool's name.
	ResourceArgument string
	// Agent, if set, speaks for a client that sends no gate request.
	Agent *gate.Agent
}

// filter returns what to pass to the server, or else what to answer, if anything.
// What is passed on is in JCS form, so that the server cannot read it another way.
func (p *Proxy) filter(ctx context.Context, data, request []byte) (pass, answer []byte) {
	m, err := ijson.ParseObject(data)
	if err == nil {
		err = checkNames(m, "id", "method", "params")
	}
	if m.Has("method") && m.Text("method") == "" {
		err = errors.New("method: want a string")
	}
	if err != nil {
		// Without its id, the client would wait for ever.
		var loose struct {
			ID ijson.Raw `json:"id"`
		}
		_ = ijson.Unmarshal(data, &loose)
		id, _ := ijson.Canonical(loose.ID)
		return nil, reply(id, "error", failure(codeMalformed, fmt.Errorf("the gate cannot read the message: %w", err), nil))
	}
	params, _ := ijson.Inner(m.Get("params"))
	if meta, _ := ijson.Inner(params.Get("_meta")); meta.Has(MetaKey) {
		request, m = meta.Get(MetaKey), m.With("params", params.With("_meta", meta.Without(MetaKey).Bytes()).Bytes())
	}
	var d *gate.Decision
	switch method := strings.ToLower(strings.TrimSpace(m.Text("method"))); method {
	case "tools/call":
		if d, err = p.guard(ctx, params, request); err == nil && d.Allowed() {
			return m.Bytes(), nil
		}
		answer = reply(m.Get("id"), "error", refusalOf(d, err))
	case "uniplex/authorize":
		if d, err = p.Gate.Authorize(ctx, m.Get("params")); err != nil {
			answer = reply(m.Get("id"), "error", refusalOf(nil, err))
		} else {
			answer = reply(m.Get("id"), "result", encode(d))
		}
	default:
		return m.Bytes(), nil
	}
	if !m.Has("id") {
		return nil, nil // a notification gets no answer
	}
	return nil, answer
}

func (p *Proxy) guard(ctx context.Context, params ijson.Object, request []byte) (*gate.Decision, error) {
	call, err := p.describe(params)
	if err != nil {
		return nil, fmt.Errorf("%w: params: %w", gate.ErrMalformed, err)
	}
	if request == nil && p.Agent == nil {
		return nil, errNoRequest
	} else if request == nil {
		if request, err = p.Agent.Request(call); err != nil {
			return nil, err
		}
	}
	return p.Gate.AuthorizeCall(ctx, request, call)
}

var errNoRequest = errors.New("a tool call needs a Uniplex gate request in params._meta." + MetaKey)

func (p *Proxy) describe(params ijson.Object) (gate.Call, error) {
	call := gate.Call{Action: params.Text("name"), Target: p.Target, Resource: "tool:" + params.Text("name"), Parameters: []byte(params.Get("arguments"))}
	arguments, _ := ijson.Inner(params.Get("arguments")) // the gate refuses any but an object
	if err := cmp.Or(checkNames(params, "name", "arguments", "_meta"), checkNames(arguments, p.ResourceArgument)); err != nil {
		return call, err
	}
	if p.ResourceArgument != "" && arguments.Has(p.ResourceArgument) {
		if call.Resource = arguments.Text(p.ResourceArgument); call.Resource == "" {
			return call, fmt.Errorf("arguments.%s: want a string that is not empty", p.ResourceArgument)
		}
	}
	return call, nil
}

// checkNames refuses names that differ only in case, from each other or from one that
// the gate reads. A server that takes them for the same would see another call.
func checkNames(o ijson.Object, read ...string) error {
	spellings := map[string]string{}
	for _, name := range read {
		spellings[passport.Fold(name)] = name
	}
	for name := range o.All() {
		if other, ok := spellings[passport.Fold(name)]; ok && other != name {
			return fmt.Errorf("the names %.80q and %.80q differ only in case", name, other)
		}
		spellings[passport.Fold(name)] = name
	}
	return nil
}

func refusalOf(d *gate.Decision, err error) ijson.Raw {
	switch {
	case errors.Is(err, errNoRequest):
		return failure(CodeDenied, err, nil)
	case errors.Is(err, gate.ErrMalformed):
		return failure(codeMalformed, err, nil)
	case err != nil:
		return failure(codeInternal, fmt.Errorf("the Uniplex gate cannot decide: %w", err), nil)
	}
	return failure(CodeDenied, fmt.Errorf("the Uniplex gate denies the call: %s", d.Reasons), encode(d))
}

func encode(d *gate.Decision) ijson.Raw {
	data, _ := ijson.Marshal(d) // a decision always has a JSON form
	return data
}

func failure(code int, err error, data ijson.Raw) ijson.Raw {
	e := ijson.Object{}.With("code", fmt.Append(nil, code)).WithText("message", strings.ToValidUTF8(err.Error(), "?"))
	if data != nil {
		e = e.With("data", data)
	}
	return e.Bytes()
}

func reply(id ijson.Raw, member string, value ijson.Raw) []byte {
	if id == nil {
		id = ijson.Raw("null")
	}
	return ijson.Object{}.WithText("jsonrpc", "2.0").With("id", id).With(member, value).Bytes()
}

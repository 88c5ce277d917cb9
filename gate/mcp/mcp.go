// Package mcp is a proxy that puts a Uniplex gate between a Model Context
// Protocol (MCP) client and server.
//
// The proxy forwards a tools/call only if the gate allows it. The gate sees the
// tool's name as the action, and the tool's arguments as the parameters. The
// agent sends its gate request in params._meta.uniplex or, over HTTP, in the
// Authorization header. The proxy removes it, so it never reaches the server.
//
// The proxy itself answers the method uniplex/authorize, whose params are a
// gate request; agents use it to get a session. All other messages are
// forwarded.
//
// A denial is the JSON-RPC error -31403, with the decision as its data. The proxy refuses
// batches, messages that are not I-JSON, and member names that differ only in case.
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

// MetaKey is the member of a tool call's _meta that contains the gate request.
const MetaKey = "uniplex"

// The JSON-RPC error codes that a proxy returns. When the gate denies a call,
// the error has the code CodeDenied, and the decision as its data.
const (
	CodeDenied    = -31403
	codeMalformed = -32600
	codeInternal  = -32603
)

// maxMessage is the size limit of one message from a client, in bytes.
const maxMessage = 16 << 20

// A Proxy checks MCP tool calls with a gate. Use [Proxy.Relay] for the stdio
// transport and [Proxy.Handler] for HTTP. It is safe for concurrent use.
type Proxy struct {
	Gate *gate.Gate
	// Target is the URI that identifies the MCP server to the gate.
	Target string
	// ResourceArgument names the tool argument that contains a call's resource.
	// For a call without that argument, the resource is "tool:" followed by the
	// tool's name.
	ResourceArgument string
	// Agent, if set, builds the gate request for a client that sends none.
	Agent *gate.Agent
}

// filter examines one message from the client. It returns either the message to
// forward to the server, or the reply to the client, or neither for a rejected
// notification. A forwarded message is in JCS form (RFC 8785), so that the
// server cannot parse it differently from the gate.
func (p *Proxy) filter(ctx context.Context, data, request []byte) (pass, answer []byte) {
	m, err := ijson.ParseObject(data)
	if err == nil {
		err = checkNames(m, "id", "method", "params")
	}
	if m.Has("method") && m.Text("method") == "" {
		err = errors.New("method: want a string")
	}
	if err != nil {
		// Recover the id with a lenient parser, or the client would wait for its
		// reply forever.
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
	call := gate.Call{
		Action: params.Text("name"), Target: p.Target, Resource: "tool:" + params.Text("name"),
		Parameters: []byte(params.Get("arguments")),
	}
	arguments, _ := ijson.Inner(params.Get("arguments")) // the gate rejects arguments that are not an object
	if err := cmp.Or(checkNames(params, "name", "arguments", "_meta"), checkNames(arguments, p.ResourceArgument)); err != nil {
		return call, err
	}
	if p.ResourceArgument != "" && arguments.Has(p.ResourceArgument) {
		call.Resource = arguments.Text(p.ResourceArgument)
		if call.Resource == "" {
			return call, fmt.Errorf("arguments.%s: want a string that is not empty", p.ResourceArgument)
		}
	}
	return call, nil
}

// checkNames rejects member names that differ only in case, from each other or
// from a name in read. A server that ignores case would otherwise run a
// different call from the one that the gate checked.
func checkNames(o ijson.Object, read ...string) error {
	byFolded := map[string]string{}
	for _, name := range read {
		byFolded[passport.Fold(name)] = name
	}
	for name := range o.All() {
		if other, ok := byFolded[passport.Fold(name)]; ok && other != name {
			return fmt.Errorf("the names %.80q and %.80q differ only in case", name, other)
		}
		byFolded[passport.Fold(name)] = name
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
	data, _ := ijson.Marshal(d) // a decision always marshals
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

package main

import "strings"

// wholeRequest is the usual one, which a gate allows.
var wholeRequest = merged(requestHead(0, at(0)), ask(usual).Request)

// written is a request as text.
func written(text string) gateStep {
	s := ask(nil)
	s.Request, s.RequestText = nil, text
	return s
}

func malformedRequests() (cases []gateCase) {
	call, text := ask(usual), string(wholeRequest.JCS())
	bad := func(name string, s gateStep) gateCase { return l2.try(name, s.fails()) }
	for _, member := range []string{"uni_version", "request_id", "passport", "action", "issued_at"} {
		cases = append(cases, l1.try("no "+member, call.set(member, nil).fails()))
	}
	for _, member := range []string{"target", "resource", "nonce"} {
		cases = append(cases, bad("no "+member+" at L2", call.set(member, nil)))
	}
	for _, path := range []string{
		"uni_version", "passport_id", "identity.agent_id", "provenance.issuer", "provenance.issued_at", "provenance.expires_at",
	} {
		cases = append(cases, bad("a passport with no "+path, ask(varied(path, nil))))
	}
	return append(cases,
		bad("a passport with no proof", ask(unsealed)),
		bad("a passport as a string", call.set("passport", string(usual.JCS()))),
		bad("a passport with 101 permissions", holderOf(manyPermissions(101)...)),
		bad("cut short", written(text[:len(text)-1])),
		bad("an array", written("["+text+"]")),
		bad("text after the object", written(text+"{}")),
		bad("a duplicate member", written(`{"action":"db:delete",`+text[1:])),
		bad("a duplicate member in the passport", written(strings.Replace(text, `"passport":{`, `"passport":{"passport_id":"pass_2",`, 1))),
		bad("a lone surrogate", written(strings.Replace(text, "req_0", `\ud800`, 1))),
		bad("a member's name in another case", call.set("action", nil).set("Action", "db:query")),
		bad("an action that is a list", call.set("action", []string{"db:query"})),
		bad("an empty nonce", call.set("nonce", "")),
		bad("a date in epoch seconds", call.set("issued_at", unix(0))),
		bad("a date with no zone", call.set("issued_at", strings.TrimSuffix(at(0), "Z"))),
		bad("a target that is no URI", call.to("db example")),
		bad("a grant with no scope", opening(usual).set("scope", nil)),
		bad("a grant with no target", opening(usual).set("target", nil)),
		bad("a grant for a negative count", opening(usual).calls(-1)),
	)
}

func manyPermissions(n int) (permissions []doc) {
	for range n - 1 {
		permissions = append(permissions, may("a"))
	}
	return append(permissions, mayQuery)
}

// canonicalForms takes rows of a name, an input and its form, which is empty for an error.
func canonicalForms(kind string, rows [][3]string) (cases []gateCase) {
	for _, row := range rows {
		cases = append(cases, gateCase{Name: kind + ": " + row[0], Kind: kind, Input: row[1], Canonical: row[2], Error: row[2] == ""})
	}
	return cases
}

func canonicalTargets() []gateCase {
	const site = "https://a.example"
	return canonicalForms("target", [][3]string{
		{"the specification's example", "MCP://Tools.Example.COM:443/api/", "mcp://tools.example.com/api"},
		{"a path and a query keep their case", "HTTPS://A.Example/Api?Q=Z", site + "/Api?Q=Z"},
		{"http's port", "http://a.example:80/x", "http://a.example/x"},
		{"https's port", site + ":443/x", site + "/x"},
		{"ws's port", "ws://a.example:80/x", "ws://a.example/x"},
		{"wss's port", "wss://a.example:443/x", "wss://a.example/x"},
		{"another scheme's port", site + ":80/x", site + ":80/x"},
		{"a scheme with no default port", "grpc://a.example:443/x", "grpc://a.example:443/x"},
		{"an IPv6 host", "https://[2001:DB8::1]:443/x", "https://[2001:db8::1]/x"},
		{"user information keeps its case", "https://Ann@A.example/x", "https://Ann@a.example/x"},
		{"the root path", site + "/", site + "/"},
		{"an empty path", site, site},
		{"several trailing slashes", site + "/x///", site + "/x"},
		{"a trailing slash before a query", site + "/x/?a=1", site + "/x?a=1"},
		{"inner slashes", site + "/x//y", site + "/x//y"},
		{"dot segments", site + "/x/../y/./z", site + "/x/../y/./z"},
		{"a query by name", site + "/x?b=1&a=2", site + "/x?a=2&b=1"},
		{"a query by value", site + "/x?a=2&a=10&a=1", site + "/x?a=1&a=10&a=2"},
		{"a name that begins another", site + "/x?a-b=1&a=2", site + "/x?a=2&a-b=1"},
		{"a query is sorted once encoded", site + "/x?z=1&é=2", site + "/x?%C3%A9=2&z=1"},
		{"reserved characters in a value", site + "/x?a=b/c:d+e", site + "/x?a=b%2Fc%3Ad%2Be"},
		{"reserved characters in a segment", site + "/a:b@c,d", site + "/a%3Ab%40c%2Cd"},
		{"unreserved characters", site + "/a-b.c_d~e", site + "/a-b.c_d~e"},
		{"a space", site + "/a b", site + "/a%20b"},
		{"UTF-8", site + "/büro", site + "/b%C3%BCro"},
		{"escapes in lower case", site + "/a%2fb?c=%c3%bc", site + "/a%2Fb?c=%C3%BC"},
		{"escapes are not decoded", site + "/%41%7e%252f", site + "/%41%7E%252f"},
		{"a fragment", site + "/x/#Top", site + "/x#Top"},
		{"no scheme", "a.example/x", ""},
		{"a port that is no number", site + ":https/x", ""},
		{"an unclosed IPv6 host", "https://[::1/x", ""},
	})
}

func canonicalResources() []gateCase {
	return canonicalForms("resource", [][3]string{
		{"the specification's first example", "DB:Customers ", "db:customers"},
		{"the specification's second example", "table::users::", "table:users"},
		{"outer white space", "\t db:orders\n", "db:orders"},
		{"inner white space", "db: my orders", "db: my orders"},
		{"runs of colons", "a:::b::::c", "a:b:c"},
		{"leading colons", "::db", ":db"},
		{"white space after a trailing colon", "db:orders: ", "db:orders"},
		{"beyond ASCII", "DB:BÜRO", "db:büro"},
		{"a wildcard", "DB::*", "db:*"},
		{"slashes and escapes", "File:/A%2Fb/", "file:/a%2fb/"},
	})
}

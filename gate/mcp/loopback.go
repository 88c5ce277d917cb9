package mcp

import (
	"net"
	"net/http"
	"net/url"
)

// LoopbackHandler is [Proxy.Handler] with a guard against DNS rebinding. Use it when
// clients connect straight to a loopback address. It answers 403 to a request whose
// Host header is neither "localhost" nor a loopback address.
//
// In DNS rebinding, a web page points its own domain name at 127.0.0.1 so that the
// browser lets it call local servers. Only the Host header reveals this. The upstream
// server cannot check it, because the proxy replaces it with the upstream's own name.
//
// Behind a reverse proxy or under a public name, use [Proxy.Handler] instead, and
// check the Host header in front of it.
func (p *Proxy) LoopbackHandler(upstream *url.URL, transport http.RoundTripper) http.Handler {
	handler := p.Handler(upstream, transport)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		host := (&url.URL{Host: r.Host}).Hostname()
		if host != "localhost" && !net.ParseIP(host).IsLoopback() {
			http.Error(w, "the Host header must be localhost or a loopback address (DNS rebinding guard)", http.StatusForbidden)
			return
		}
		handler.ServeHTTP(w, r)
	})
}

package mcp_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
)

func TestOnlyTheLoopbackHandlerRefusesOtherHostNames(t *testing.T) {
	upstream := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer upstream.Close()
	proxy, address := newSite("L1").proxy, must(url.Parse(upstream.URL))
	statusOf := func(handler http.Handler, host string) int {
		request, reply := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil), httptest.NewRecorder()
		request.Host = host
		handler.ServeHTTP(reply, request)
		return reply.Code
	}
	for host, want := range map[string]int{
		"localhost":              http.StatusOK,
		"localhost:8471":         http.StatusOK,
		"127.0.0.1:8471":         http.StatusOK,
		"[::1]:8471":             http.StatusOK,
		"":                       http.StatusForbidden,
		"rebound.example:8471":   http.StatusForbidden,
		"localhost.example":      http.StatusForbidden,
		"127.0.0.1.example:8471": http.StatusForbidden,
		"192.0.2.1":              http.StatusForbidden,
	} {
		if got := statusOf(proxy.LoopbackHandler(address, nil), host); got != want {
			t.Errorf("Host %q: got %d, want %d", host, got, want)
		}
		if got := statusOf(proxy.Handler(address, nil), host); got != http.StatusOK {
			t.Errorf("Host %q: the handler without the guard answered %d", host, got)
		}
	}
}

package api_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/fednode/fednode/api"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
)

// behindProxy starts a node whose clients the test can name.
func behindProxy(t *testing.T, limits api.Config) *testnode.Node {
	t.Parallel()
	limits.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	return testnode.StartWith(t, testnode.Options{Limits: limits})
}

func TestEachRouteWithoutATokenHasARate(t *testing.T) {
	n := behindProxy(t, api.Config{ReadRate: 2, CallRate: 1})
	for i, route := range []string{
		"GET /.well-known/stigmem", "GET /.well-known/stigmem-manifest.json",
		"GET /log/checkpoint", "GET /log/tile/0/000", "GET /log/tile/entries/000",
		"GET /v1/federation/manifest/x", "GET /v1/federation/proof/x", "GET /v1/federation/history/x", "GET /v1/federation/manifests",
		"GET /v1/federation/lookup/x", "GET /v1/federation/keys/x", "GET /v1/federation/conflicts",
		"HEAD /v1/log/proof/0", "GET /v1/log/consistency",
		"GET /v1/log/documents/x", "GET /v1/log/events",
		"GET /witness/checkpoint", "POST /witness/add-checkpoint", "POST /v1/federation/revocations",
		"POST /v1/federation/peers", "PUT /v1/federation/manifest", "GET /v1/admin/backup",
		"GET /", "GET /explorer/x", "GET /openapi.yaml", "GET /metrics", "GET /v1/status", "OPTIONS /log/checkpoint",
	} {
		method, path, _ := strings.Cut(route, " ")
		from := fmt.Sprint("192.0.2.", i)
		r := n.Do(method, path, nil, "X-Forwarded-For", from)
		if r.Status == http.StatusTooManyRequests {
			t.Errorf("%s: a new client was refused", route)
		}
		for tries := 0; r.Status != http.StatusTooManyRequests && tries < 1000; tries++ {
			r = n.Do(method, path, nil, "X-Forwarded-For", from)
		}
		if r.Status != http.StatusTooManyRequests || r.Header.Get("Retry-After") != "1" ||
			method != http.MethodHead && r.Code() != "rate_limited" {
			t.Errorf("%s: got %d %v %s", route, r.Status, r.Header, r.Body)
		}
		r = n.Do(http.MethodGet, "/v1/admin/tokens", nil, "X-Forwarded-For", from, "Authorization", "Bearer "+n.Token)
		if r.Status != http.StatusOK {
			t.Errorf("%s: then a good token got %d", route, r.Status)
		}
	}
}

func TestAClientCannotNameItself(t *testing.T) {
	t.Parallel()
	n := testnode.StartWith(t, testnode.Options{Limits: api.Config{ReadRate: 2}})
	for i := range 1000 {
		if n.Do(http.MethodGet, "/log/checkpoint", nil, "X-Forwarded-For", fmt.Sprintf("192.0.%d.%d", i/256, i%256)).Code() == "rate_limited" {
			return
		}
	}
	t.Error("it was never refused")
}

// begin sends the start of a request, on a connection of its own.
func begin(t *testing.T, n *testnode.Node, request string) net.Conn {
	conn := must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(n.URL, "http://")))
	t.Cleanup(func() { conn.Close() })
	go func() { _, _ = io.WriteString(conn, request) }() // a refusal may cut it short
	return conn
}

func replyOn(conn net.Conn) testnode.Reply {
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return testnode.Reply{}
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body) // what is missing shows in the test
	return testnode.Reply{Status: resp.StatusCode, Header: resp.Header, Body: body}
}

// crowd sends a request count times, and yields the replies as they come.
func crowd(t *testing.T, n *testnode.Node, count int, request string) <-chan testnode.Reply {
	replies := make(chan testnode.Reply, count)
	for range count {
		conn := begin(t, n, request)
		go func() { replies <- replyOn(conn) }()
	}
	return replies
}

func TestLongPollsAreCounted(t *testing.T) {
	n := behindProxy(t, api.Config{})
	const allowed = 256
	path := fmt.Sprintf("/v1/log/events?wait=50&from=%d", n.Size())
	replies := crowd(t, n, allowed+1, "GET "+path+" HTTP/1.1\r\nHost: x\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n")
	wantProblem(t, <-replies, http.StatusTooManyRequests, "rate_limited", "too many long polls")
	if r := n.Do(http.MethodGet, strings.Replace(path, "50", "1ms", 1), nil, "X-Forwarded-For", "192.0.2.2"); r.Status != http.StatusOK {
		t.Errorf("another client got %d", r.Status)
	}
	n.Publish(testdoc.Manifest(acme, key))
	for range allowed {
		if r := <-replies; !bytes.Contains(r.Body, []byte(acme)) {
			t.Fatalf("a poll got %d %s", r.Status, r.Body)
		}
	}
	next := fmt.Sprintf("/v1/log/events?wait=1ms&from=%d", n.Size())
	if r := n.Do(http.MethodGet, next, nil, "X-Forwarded-For", "192.0.2.1"); r.Status != http.StatusOK {
		t.Errorf("afterwards the client got %d", r.Status)
	}
}

func TestStalledBodiesUseLittleMemoryAndTimeOut(t *testing.T) {
	n := behindProxy(t, api.Config{CallRate: 1000})
	// Each takes 64 KiB, and a client without a token has 8 MiB.
	const allowed = 128
	stalled := "POST /v1/federation/peers HTTP/1.1\r\nHost: x\r\nX-Forwarded-For: 192.0.2.1\r\nContent-Length: 60000\r\n\r\n" +
		strings.Repeat(" ", 59999)
	replies, statuses := crowd(t, n, allowed+10, stalled), map[int]int{}
	silent := begin(t, n, "GET /log/checkpoint HTTP/1.1\r\nHost:")
	unwanted := begin(t, n, "GET /log/checkpoint HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n\r\n")
	n.Publish(testdoc.Manifest(acme, key))
	for range allowed + 10 {
		statuses[(<-replies).Status]++
	}
	if statuses[http.StatusTooManyRequests] < 10 || statuses[http.StatusBadRequest] == 0 {
		t.Errorf("the statuses were %v", statuses)
	}
	for _, conn := range []net.Conn{silent, unwanted} {
		if _, err := io.ReadAll(conn); err != nil {
			t.Errorf("the node did not hang up: %v", err)
		}
	}
}

func TestHeadersHaveALimit(t *testing.T) {
	n := start(t)
	for size, want := range map[int]int{60 << 10: http.StatusOK, 80 << 10: http.StatusRequestHeaderFieldsTooLarge} {
		if r := replyOn(begin(t, n, "GET /log/checkpoint HTTP/1.1\r\nHost: x\r\nX: "+strings.Repeat("x", size)+"\r\n\r\n")); r.Status != want {
			t.Errorf("%d bytes got %d, want %d", size, r.Status, want)
		}
	}
}

package api

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"testing"

	"github.com/fednode/fednode/internal/refusal"
)

func TestWhoTheClientIs(t *testing.T) {
	l := newLimiter(Config{TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}})
	for _, tc := range []struct {
		socket    string
		forwarded []string
		want      string
		direct    bool
	}{
		{"192.0.2.1:5", nil, "192.0.2.1", true},
		{"192.0.2.1:5", []string{"198.51.100.1"}, "192.0.2.1", true},
		{"127.0.0.1:5", []string{"198.51.100.1"}, "127.0.0.1", false},
		{"[::ffff:192.0.2.1]:5", nil, "192.0.2.1", true},
		{"[2001:db8:1:2:3::4%eth0]:5", nil, "2001:db8:1:2::", true},
		{"10.0.0.1:5", nil, "10.0.0.1", false},
		{"10.0.0.1:5", []string{"198.51.100.1"}, "198.51.100.1", false},
		{"10.0.0.1:5", []string{"203.0.113.9, 198.51.100.1:77, 10.0.0.2"}, "198.51.100.1", false},
		{"10.0.0.1:5", []string{"10.0.0.3", "[2001:db8::1]:77"}, "2001:db8::", false},
		{"10.0.0.1:5", []string{"203.0.113.9, unknown"}, "10.0.0.1", false},
	} {
		got := l.clientOf(&http.Request{RemoteAddr: tc.socket, Header: http.Header{"X-Forwarded-For": tc.forwarded}})
		if _, direct := l.directClient(tc.socket); got.String() != tc.want || direct != tc.direct {
			t.Errorf("%s with %q is %s (direct: %v), want %s", tc.socket, tc.forwarded, got, direct, tc.want)
		}
	}
}

func TestOneClientGets429AndAllTogether503(t *testing.T) {
	for r, allowed := range allowances {
		l, r := newLimiter(Config{}), resource(r)
		var requests []*requestState
		for range allowed.all / allowed.client {
			c := &requestState{limiter: l, caller: new(caller)}
			requests = append(requests, c)
			if c.reserve(r, allowed.client) != nil {
				t.Fatalf("%s: client %d did not get its share", allowed.what, len(requests))
			}
			second := &requestState{limiter: l, caller: c.caller}
			if err := second.reserve(r, 1); l.reserved[r].Load() < allowed.all && !errors.Is(err, refusal.RateLimited) {
				t.Errorf("%s: over a client's share: got %v", allowed.what, err)
			}
		}
		late := &requestState{limiter: l, caller: new(caller)}
		if err := late.reserve(r, 1); !errors.Is(err, refusal.Unavailable) {
			t.Errorf("%s: over the whole: got %v", allowed.what, err)
		}
		for _, c := range requests {
			_ = c.reserve(r, 0)
		}
		if err := late.reserve(r, 1); err != nil || l.reserved[r].Load() != 1 {
			t.Errorf("%s: %d are reserved at the end: %v", allowed.what, l.reserved[r].Load(), err)
		}
	}
}

// A fakeConn is a connection from any address, with no network.
type fakeConn struct {
	net.Conn
	from   string
	closed bool
}

func (c *fakeConn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.from))
}

func (c *fakeConn) Close() error { c.closed = true; return nil }

func TestAFullListenerClosesTheLongestIdleConnection(t *testing.T) {
	t.Parallel()
	d := newLimitedListener(nil, 4, newLimiter(Config{}).directClient)
	enter := func(from string, want bool) *fakeConn {
		c := &fakeConn{from: from + ":1"}
		if d.admit(c) != want {
			t.Fatalf("%s was admitted: %v", from, !want)
		}
		return c
	}
	busy, answered := enter("192.0.2.1", true), enter("192.0.2.1", true)
	enter("192.0.2.1", false)
	silent, last := enter("127.0.0.1", true), enter("127.0.0.1", true)
	d.onConnState(busy, http.StateActive)
	d.onConnState(answered, http.StateActive)
	d.onConnState(answered, http.StateIdle)
	d.onConnState(answered, http.StateIdle)

	for _, want := range []*fakeConn{silent, last, answered} {
		if want.closed {
			t.Fatalf("%s went too soon", want.from)
		}
		enter("127.0.0.1", true)
		if !want.closed {
			t.Fatalf("%s has stayed", want.from)
		}
		d.onConnState(want, http.StateClosed)
	}
	enter("192.0.2.1", true)
	if busy.closed || len(d.open) != 4 || d.waiting.Len() != 3 {
		t.Errorf("%d are open, and %d wait", len(d.open), d.waiting.Len())
	}
}

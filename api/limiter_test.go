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
		var claims []*claim
		for range allowed.all / allowed.client {
			c := &claim{limiter: l, caller: new(caller)}
			if claims = append(claims, c); c.hold(r, allowed.client) != nil {
				t.Fatalf("%s: client %d did not get its share", allowed.what, len(claims))
			}
			second := &claim{limiter: l, caller: c.caller}
			if err := second.hold(r, 1); l.held[r].Load() < allowed.all && !errors.Is(err, refusal.RateLimited) {
				t.Errorf("%s: over a client's share: got %v", allowed.what, err)
			}
		}
		late := &claim{limiter: l, caller: new(caller)}
		if err := late.hold(r, 1); !errors.Is(err, refusal.Unavailable) {
			t.Errorf("%s: over the whole: got %v", allowed.what, err)
		}
		for _, c := range claims {
			_ = c.hold(r, 0)
		}
		if err := late.hold(r, 1); err != nil || l.held[r].Load() != 1 {
			t.Errorf("%s: %d are held at the end: %v", allowed.what, l.held[r].Load(), err)
		}
	}
}

// A guestConn is a connection from any address, with no network.
type guestConn struct {
	net.Conn
	from   string
	closed bool
}

func (c *guestConn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort(c.from))
}

func (c *guestConn) Close() error { c.closed = true; return nil }

func TestAFullDoorShowsOutWhoeverHasWaitedLongest(t *testing.T) {
	t.Parallel()
	d := newDoor(nil, 4, newLimiter(Config{}).directClient)
	enter := func(from string, want bool) *guestConn {
		c := &guestConn{from: from + ":1"}
		if d.admit(c) != want {
			t.Fatalf("%s was admitted: %v", from, !want)
		}
		return c
	}
	busy, answered := enter("192.0.2.1", true), enter("192.0.2.1", true)
	enter("192.0.2.1", false)
	silent, last := enter("127.0.0.1", true), enter("127.0.0.1", true)
	d.follow(busy, http.StateActive)
	d.follow(answered, http.StateActive)
	d.follow(answered, http.StateIdle)
	d.follow(answered, http.StateIdle)

	for _, want := range []*guestConn{silent, last, answered} {
		if want.closed {
			t.Fatalf("%s went too soon", want.from)
		}
		if enter("127.0.0.1", true); !want.closed {
			t.Fatalf("%s has stayed", want.from)
		}
		d.follow(want, http.StateClosed)
	}
	if enter("192.0.2.1", true); busy.closed || len(d.open) != 4 || d.waiting.Len() != 3 {
		t.Errorf("%d are open, and %d wait", len(d.open), d.waiting.Len())
	}
}

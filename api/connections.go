package api

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"
)

// A limitedListener limits the number of open connections. When it is full, it closes
// the connection that has waited longest for a request, so that nobody can lock others
// out by opening connections and sending nothing.
type limitedListener struct {
	net.Listener
	limit int
	// limited returns the client at a remote address, and whether the limit per client
	// applies to it. It does not apply to an address that may be a proxy for many clients.
	limited func(remote string) (netip.Addr, bool)

	mu       sync.Mutex
	closed   bool
	open     map[net.Conn]*trackedConn
	waiting  list.List // of net.Conn
	byClient map[netip.Addr]int
}

type trackedConn struct {
	client netip.Addr    // zero if the limit per client does not apply
	place  *list.Element // its element in the waiting list
	since  time.Time     // when it began to wait for a request
}

func newLimitedListener(ln net.Listener, limit int, limited func(string) (netip.Addr, bool)) *limitedListener {
	return &limitedListener{
		Listener: ln, limit: limit, limited: limited, open: map[net.Conn]*trackedConn{}, byClient: map[netip.Addr]int{},
	}
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || l.admit(conn) {
			return conn, err
		}
		conn.Close()
	}
}

// admit waits until there is room for conn, and registers it. It returns false if the
// client already has half of all the connections allowed.
func (l *limitedListener) admit(conn net.Conn) bool {
	tracked := new(trackedConn)
	if client, ok := l.limited(conn.RemoteAddr().String()); ok {
		tracked.client = client
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if tracked.client.IsValid() && l.byClient[tracked.client] > (l.limit-1)/2 {
		return false
	}
	for len(l.open) >= l.limit && !l.closed {
		if oldest := l.waiting.Front(); oldest != nil && time.Since(l.open[oldest.Value.(net.Conn)].since) > minIdleTime {
			idle := oldest.Value.(net.Conn)
			l.forget(idle)
			idle.Close()
			continue
		}
		l.mu.Unlock()
		time.Sleep(10 * time.Millisecond)
		l.mu.Lock()
	}
	tracked.place, tracked.since, l.open[conn] = l.waiting.PushBack(conn), time.Now(), tracked
	l.byClient[tracked.client]++
	return true
}

// onConnState is the server's ConnState hook. It tracks which connections are waiting for a request.
func (l *limitedListener) onConnState(conn net.Conn, state http.ConnState) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	tracked := l.open[conn]
	switch {
	case tracked == nil || state == http.StateNew:
	case state == http.StateActive:
		l.waiting.Remove(tracked.place)
	case state == http.StateIdle:
		l.waiting.Remove(tracked.place) // a request that was read ahead is not reported as active
		tracked.place, tracked.since = l.waiting.PushBack(conn), time.Now()
	default:
		l.forget(conn)
	}
}

func (l *limitedListener) forget(conn net.Conn) {
	tracked := l.open[conn]
	l.waiting.Remove(tracked.place) // does nothing if it is not in the list
	delete(l.open, conn)
	l.byClient[tracked.client]--
	if l.byClient[tracked.client] == 0 {
		delete(l.byClient, tracked.client)
	}
}

func (l *limitedListener) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	return l.Listener.Close()
}

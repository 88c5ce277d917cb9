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

// A door is a listener that keeps at most a number of connections open. When it
// is full, the one that has waited longest for a request makes way, so that
// nobody can keep others out by saying nothing.
type door struct {
	net.Listener
	most int
	// limited returns the client that a socket's address stands for, unless it may
	// stand for many.
	limited func(remote string) (netip.Addr, bool)

	mu       sync.Mutex
	closed   bool
	open     map[net.Conn]*guest
	waiting  list.List // of net.Conn
	byClient map[netip.Addr]int
}

type guest struct {
	client netip.Addr // zero if it has no limit
	place  *list.Element
	since  time.Time
}

func newDoor(ln net.Listener, most int, limited func(string) (netip.Addr, bool)) *door {
	return &door{Listener: ln, most: most, limited: limited, open: map[net.Conn]*guest{}, byClient: map[netip.Addr]int{}}
}

func (d *door) Accept() (net.Conn, error) {
	for {
		conn, err := d.Listener.Accept()
		if err != nil || d.admit(conn) {
			return conn, err
		}
		conn.Close()
	}
}

// admit waits for room. No client gets more than half of it.
func (d *door) admit(conn net.Conn) bool {
	g := new(guest)
	if client, ok := d.limited(conn.RemoteAddr().String()); ok {
		g.client = client
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if g.client.IsValid() && d.byClient[g.client] > (d.most-1)/2 {
		return false
	}
	for len(d.open) >= d.most && !d.closed {
		if oldest := d.waiting.Front(); oldest != nil && time.Since(d.open[oldest.Value.(net.Conn)].since) > leastStay {
			idle := oldest.Value.(net.Conn)
			d.forget(idle)
			idle.Close()
			continue
		}
		d.mu.Unlock()
		time.Sleep(10 * time.Millisecond)
		d.mu.Lock()
	}
	g.place, g.since, d.open[conn] = d.waiting.PushBack(conn), time.Now(), g
	d.byClient[g.client]++
	return true
}

// follow is a server's ConnState.
func (d *door) follow(conn net.Conn, state http.ConnState) {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	g := d.open[conn]
	switch {
	case g == nil || state == http.StateNew:
	case state == http.StateActive:
		d.waiting.Remove(g.place)
	case state == http.StateIdle:
		d.waiting.Remove(g.place) // a request that was read ahead is not reported as active
		g.place, g.since = d.waiting.PushBack(conn), time.Now()
	default:
		d.forget(conn)
	}
}

func (d *door) forget(conn net.Conn) {
	g := d.open[conn]
	d.waiting.Remove(g.place) // which it may have left already
	delete(d.open, conn)
	if d.byClient[g.client]--; d.byClient[g.client] == 0 {
		delete(d.byClient, g.client)
	}
}

func (d *door) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	return d.Listener.Close()
}

package api

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/labstack/echo/v4"
	"golang.org/x/time/rate"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/refusal"
)

// A limiter keeps overload from costing more than a refusal. A client that takes
// too much gets 429, and all get 503 when together they do.
type limiter struct {
	readRate, callRate int
	limitsLoopback     bool
	proxies            []netip.Prefix

	clients *lru.Cache[netip.Addr, *caller]
	held    holdings
}

// A caller is one client: an IPv4 address, or the /64 of an IPv6 one.
type caller struct {
	reads, calls *rate.Limiter
	held         holdings
}

// A resource is something that a request holds until it ends.
type resource int

const (
	writeMemory resource = iota
	callMemory
	replyMemory
	pollSlots
	resources
)

type holdings [resources]atomic.Int64

var allowances = [resources]struct {
	what        string
	all, client int64
	// time is what a body gets that counts against it.
	time time.Duration
}{
	writeMemory: {"writes", writeBytes, writeBytes, bodyTimeout},
	callMemory:  {"request bodies", callBytes, clientCallBytes, callTimeout},
	replyMemory: {"large replies", replyBytes, clientReplyBytes, 0},
	pollSlots:   {"long polls", longPolls, clientLongPolls, 0},
}

func newLimiter(cfg Config) *limiter {
	clients, _ := lru.New[netip.Addr, *caller](maxClients) // fails only for a size below one
	return &limiter{
		readRate: cmp.Or(cfg.ReadRate, DefaultReadRate), callRate: cmp.Or(cfg.CallRate, DefaultCallRate), limitsLoopback: cfg.ReadRate != 0,
		proxies: cfg.TrustedProxies, clients: clients,
	}
}

func socketAddress(remote string) netip.Addr {
	socket, _ := netip.ParseAddrPort(remote) // any other kind of socket is one client
	return socket.Addr().Unmap().WithZone("")
}

func (l *limiter) isProxy(address netip.Addr) bool {
	return slices.ContainsFunc(l.proxies, func(p netip.Prefix) bool { return p.Contains(address) })
}

func asClient(address netip.Addr) netip.Addr {
	if address.Is6() && !address.IsLoopback() {
		return netip.PrefixFrom(address, 64).Masked().Addr()
	}
	return address
}

// directClient returns the client at a socket, unless that may be a proxy.
func (l *limiter) directClient(remote string) (netip.Addr, bool) {
	address := socketAddress(remote)
	return asClient(address), !address.IsLoopback() && !l.isProxy(address)
}

// clientOf goes back through X-Forwarded-For for as long as the sender is a
// trusted proxy. What stands further left, the client wrote itself.
func (l *limiter) clientOf(r *http.Request) netip.Addr {
	client := socketAddress(r.RemoteAddr)
	if l.isProxy(client) {
		for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values(echo.HeaderXForwardedFor), ","), ",")) {
			address, err := netip.ParseAddr(strings.TrimSpace(hop))
			if withPort, noPort := netip.ParseAddrPort(strings.TrimSpace(hop)); noPort == nil {
				address, err = withPort.Addr(), nil
			}
			if err != nil || !l.isProxy(client) {
				break
			}
			client = address.Unmap().WithZone("")
		}
	}
	return asClient(client)
}

func (l *limiter) callerOf(r *http.Request) *caller {
	address := l.clientOf(r)
	if c, ok := l.clients.Get(address); ok {
		return c
	}
	c := &caller{
		reads: rate.NewLimiter(rate.Limit(l.readRate), max(burstSeconds*l.readRate, pageCost)),
		calls: rate.NewLimiter(rate.Limit(l.callRate), burstSeconds*l.callRate),
	}
	if address.IsLoopback() && !l.limitsLoopback {
		c.reads.SetLimit(rate.Inf)
	}
	if known, ok, _ := l.clients.PeekOrAdd(address, c); ok {
		return known
	}
	return c
}

// A claim is what one request holds. It is the context that handlers get.
type claim struct {
	echo.Context
	limiter *limiter
	caller  *caller
	held    [resources]int64
	// bodies is what its body counts against.
	bodies resource
	// logged is one more than the index of the entry that it has logged, or zero.
	logged uint64
	// arrived is when its body had.
	arrived time.Time
}

func claimOf(c echo.Context) *claim { return c.(*claim) }

// track gives each request a claim, and takes back what it held.
func (l *limiter) track(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		claim := &claim{Context: c, limiter: l, caller: l.callerOf(c.Request()), bodies: callMemory}
		allowForBody(c, spareTimeout) // the server reads even a refused request to its end
		defer func() {
			for r := range resources {
				_ = claim.hold(r, 0) // to give back never fails
			}
		}()
		return next(claim)
	}
}

// hold makes the request's share of a resource amount, or leaves it as it was.
func (c *claim) hold(r resource, amount int64) (err error) {
	more, allowed := amount-c.held[r], allowances[r]
	if more == 0 {
		return nil
	}
	switch own, all := c.caller.held[r].Add(more), c.limiter.held[r].Add(more); {
	case more > 0 && all > allowed.all:
		err = refusal.Unavailable.Errorf("the node has too many %s in hand", allowed.what)
	case more > 0 && own > allowed.client:
		err = refusal.RateLimited.Errorf("this client has too many %s in hand", allowed.what)
	default:
		c.held[r] = amount
		return nil
	}
	c.caller.held[r].Add(-more)
	c.limiter.held[r].Add(-more)
	return err
}

func allowForBody(c echo.Context, d time.Duration) {
	if c.Request().ContentLength != 0 {
		_ = http.NewResponseController(c.Response()).SetReadDeadline(time.Now().Add(d)) // or the server's own holds
	}
}

func (l *limiter) reading(cost int) echo.MiddlewareFunc {
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			if !claimOf(c).caller.reads.AllowN(time.Now(), cost) {
				return refusal.RateLimited.Errorf("this client is over %d reads a second", l.readRate)
			}
			return next(c)
		}
	}
}

func (l *limiter) calling(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		if err := claimOf(c).call(); err != nil {
			return err
		}
		return next(c)
	}
}

// call counts a request that has no good token and is not a read.
func (c *claim) call() error {
	if !c.caller.calls.Allow() {
		return refusal.RateLimited.Errorf("this client is over %d requests a second without a token", c.limiter.callRate)
	}
	return nil
}

// write admits a request that has a good token.
func (c *claim) write() error {
	c.bodies = writeMemory
	return c.hold(writeMemory, writeOverhead)
}

func (c *claim) body(more int64) error { return c.hold(c.bodies, c.held[c.bodies]+more) }

func (c *claim) poll() error { return c.hold(pollSlots, 1) }

// page takes room for the largest page, until [claim.reply] knows its size.
func (c *claim) page(ctx context.Context) error {
	for deadline := time.Now().Add(pagePatience); ; {
		if err := c.hold(replyMemory, maxPageBytes); err == nil || time.Now().After(deadline) || !clock.Sleep(ctx, 10*time.Millisecond) {
			return err
		}
	}
}

// reply never refuses that to a write, which has taken effect.
func (c *claim) reply(size int64) error {
	if size <= smallReply || c.bodies == writeMemory {
		size = 0
	}
	return c.hold(replyMemory, size)
}

package status

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
)

const (
	timeout  = 3 * time.Second
	maxReply = 64 << 10

	// maxCached answers take about 3 MB. None is kept past maxAge unasked,
	// whatever its nextCheck, unless it is a revocation.
	maxCached = 10_000
	maxAge    = time.Hour

	// A resolver's list of others is read again after listAge, and maxOthers of
	// them are asked in the place of one that is down.
	listAge   = 10 * time.Minute
	maxOthers = 8
)

// Config describes a client. All of it is optional.
type Config struct {
	// Resolvers are the HTTPS base URLs of fednodes, which are asked about every
	// manifest besides its statusRef. Trusted reaches them, wherever they are.
	Resolvers []string
	Trusted   http.RoundTripper
	// Transport is for a statusRef, and for the resolvers that others name. The
	// default reaches public addresses only.
	Transport http.RoundTripper
	Now       func() time.Time
}

// A Client is a [Resolver] that asks status endpoints, over HTTPS only.
type Client struct {
	resolvers        []string
	trusted, guarded *http.Client
	now              func() time.Time
	answers          *cache[[sha256.Size]byte, cached]
	lists            *cache[string, resolverList]
}

// NewClient makes no request.
func NewClient(cfg Config) (*Client, error) {
	if cfg.Trusted == nil {
		cfg.Trusted = fetch.Transport(nil)
	}
	c := &Client{trusted: fetch.Client(cfg.Trusted, maxReply), guarded: fetch.Client(fetch.OrGuarded(cfg.Transport), maxReply), now: cfg.Now}
	if c.now == nil {
		c.now = time.Now
	}
	for _, r := range cfg.Resolvers {
		base, err := syntax.NodeURL(r)
		if err != nil || !isHTTPS(base) {
			return nil, fmt.Errorf("the resolver %.200q is not an HTTPS URL, and nothing else protects a status", r)
		}
		c.resolvers = append(c.resolvers, base)
	}
	c.answers = newCache[[sha256.Size]byte, cached](maxCached)
	c.lists = newCache[string, resolverList](len(c.resolvers) + 1)
	return c, nil
}

// Ref returns the statusRef, at the fednode with this URL, of a manifest that signer signs.
func Ref(nodeURL, manifestID string, signer ed25519.PublicKey) string {
	return nodeURL + wire.StatusPath(manifestID, KeyFor(manifestID, signer))
}

func isHTTPS(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Scheme == "https" && u.Host != "" && u.User == nil
}

type endpoint struct {
	url    string
	client *http.Client
}

// Status asks the statusRef and every resolver at once. If one is down, it asks
// those that the resolvers list too. The most restrictive answer stands.
func (c *Client) Status(ctx context.Context, q Query) Answer {
	var endpoints []endpoint
	add := func(address string, client *http.Client) {
		if !slices.ContainsFunc(endpoints, func(e endpoint) bool { return e.url == address }) {
			endpoints = append(endpoints, endpoint{address, client})
		}
	}
	// A fednode holds statements by key, so without one it has nothing to say.
	resolvers := c.resolvers
	if q.Key == nil {
		resolvers = nil
	}
	for _, r := range resolvers {
		add(Ref(r, q.ID, q.Key), c.trusted)
	}
	ref := q.Ref
	if base, _, isNode := strings.Cut(ref, wire.PathUMStatus); isNode && q.Key != nil && !strings.Contains(ref, "?") {
		ref = Ref(base, q.ID, q.Key)
	}
	if ref != "" {
		add(ref, c.guarded)
	}
	ask := func(e endpoint) Answer {
		a := c.ask(ctx, e, q)
		a.ByRef = a.State == Active && e.url == ref && e.client != c.trusted
		return a
	}
	// The lists are kept fresh while their resolvers are up, for when they are not.
	lists := make(chan [][]string, 1)
	go func() { lists <- askAll(resolvers, func(r string) []string { return c.others(ctx, r) }) }()
	answers, others := askAll(endpoints, ask), slices.Concat(<-lists...)

	if first := len(endpoints); slices.ContainsFunc(answers, func(a Answer) bool { return a.State == "" && a.Reason != ReasonUnknown }) {
		for _, r := range others {
			add(Ref(r, q.ID, q.Key), c.guarded)
		}
		answers = append(answers, askAll(endpoints[first:min(len(endpoints), first+maxOthers)], ask)...)
	}
	return join(answers)
}

type resolverList struct {
	urls []string
	read time.Time
}

// others returns the resolvers that one lists, or did when it last answered.
func (c *Client) others(ctx context.Context, resolver string) []string {
	l, ok := c.lists.get(resolver)
	if ok && c.now().Sub(l.read) < listAge {
		return l.urls
	}
	reply, err := fetch.JSON[wire.Resolvers](ctx, fetch.Site{URL: resolver, Client: c.trusted, Timeout: timeout}, fetch.Request{Path: wire.PathResolvers})
	if err != nil {
		return l.urls
	}
	l = resolverList{read: c.now()}
	for _, r := range reply.Resolvers {
		if base, err := syntax.NodeURL(r.URL); err == nil && isHTTPS(base) {
			l.urls = append(l.urls, base)
		}
	}
	c.lists.put(resolver, l)
	return l.urls
}

// A response is the body of part O2.2.
type response struct {
	state     State
	cursor    string
	nextCheck time.Duration
	// isOthers means that it is a fednode's, of a manifest with the same id and another key.
	isOthers bool
}

func readResponse(data []byte, q Query) (response, error) {
	return ijson.Read(data, func(f *ijson.Fields) (r response) {
		ijson.Text(f, "manifestId", syntax.OneOf(q.ID))
		ijson.Text(f, "updatedAt", syntax.Time)
		r.state = ijson.Text(f, "status", syntax.OneOf(states...))
		if isETag(f.Text("cursor")) {
			r.cursor = f.Text("cursor")
		}
		r.nextCheck, _ = syntax.Duration(f.Text("nextCheck")) // without one it is asked each time
		s, err := Parse(f.Get("statement"))
		r.isOthers = err == nil && !s.IsAbout(q.ID, q.Key)
		return r
	})
}

func isETag(cursor string) bool {
	return len(cursor) <= 128 && !strings.ContainsFunc(cursor, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' })
}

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

	// maxCached answers take about 3 MB. An answer is fetched again after maxAge,
	// whatever its nextCheck says, unless it is a revocation.
	maxCached = 10_000
	maxAge    = time.Hour

	// A resolver's list of other resolvers is fetched again after listAge. Up to
	// maxOthers of them are queried when an endpoint is down.
	listAge   = 10 * time.Minute
	maxOthers = 8
)

// Config configures a [Client]. Every field is optional.
type Config struct {
	// Resolvers are the HTTPS base URLs of fednodes that are queried about every
	// manifest, in addition to its statusRef. Trusted is the transport for them,
	// and by default may connect to private addresses.
	Resolvers []string
	Trusted   http.RoundTripper
	// Transport is for URLs from untrusted documents: a statusRef, and the
	// resolvers that other resolvers list. The default connects only to public
	// addresses (SSRF guard).
	Transport http.RoundTripper
	Now       func() time.Time
}

// A Client is a [Resolver] that queries status endpoints, over HTTPS only, and
// caches their answers.
type Client struct {
	resolvers        []string
	trusted, guarded *http.Client
	now              func() time.Time
	answers          *cache[[sha256.Size]byte, cached]
	lists            *cache[string, resolverList]
}

// NewClient returns a client. It makes no network request.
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

// Ref returns the statusRef for a manifest: the URL of its status at the
// fednode nodeURL. signer is the key that signs the manifest.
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

// Status queries the statusRef and every configured resolver concurrently. If
// one of them is down, it also queries the resolvers that the configured ones
// list. The most restrictive answer wins.
func (c *Client) Status(ctx context.Context, q Query) Answer {
	var endpoints []endpoint
	add := func(address string, client *http.Client) {
		if !slices.ContainsFunc(endpoints, func(e endpoint) bool { return e.url == address }) {
			endpoints = append(endpoints, endpoint{address, client})
		}
	}
	// A fednode stores statements by key, so it cannot answer a query that has no
	// key.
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
	// Refresh the lists while their resolvers are up, so that they are available
	// during an outage.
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

// others returns the resolvers that resolver lists. If it is down, others
// returns the last list that it gave.
func (c *Client) others(ctx context.Context, resolver string) []string {
	l, ok := c.lists.get(resolver)
	if ok && c.now().Sub(l.read) < listAge {
		return l.urls
	}
	site := fetch.Site{URL: resolver, Client: c.trusted, Timeout: timeout}
	reply, err := fetch.JSON[wire.Resolvers](ctx, site, fetch.Request{Path: wire.PathResolvers})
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

// A response is the reply of a status endpoint (part O2.2).
type response struct {
	state     State
	cursor    string
	nextCheck time.Duration
	// isOthers means that the reply has a fednode statement about another
	// manifest, such as one with the same ID and another key.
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
		r.nextCheck, _ = syntax.Duration(f.Text("nextCheck")) // without a nextCheck, every query is sent
		s, err := Parse(f.Get("statement"))
		r.isOthers = err == nil && !s.IsAbout(q.ID, q.Key)
		return r
	})
}

func isETag(cursor string) bool {
	return len(cursor) <= 128 && !strings.ContainsFunc(cursor, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' })
}

// Package client talks to a fednode, and believes only what it can verify.
//
// Every manifest that a [Client] returns has had its signature, its rotation
// chain and its proof checked. Every checkpoint is checked against the newest
// one seen before, so a node cannot shrink or rewrite its log unnoticed.
//
// Two things rest on the node's word: that a manifest is the newest one, and
// that there is none.
//
// A refusal by the node matches, under errors.Is, the same Err value as it
// would have in this process: [manifest.ErrExpired], say. [Code] names it.
package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/fednode/fednode/api/internal/wire"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/tlog/proof"
)

var (
	// ErrNotFound means that the node says it has no such thing.
	ErrNotFound error = refusal.NotFound
	// ErrLogKeyChanged means that the node's log key is not the trusted one.
	ErrLogKeyChanged error = refusal.LogKeyChanged
	// ErrLogShrank means that the node's log is shorter than it was.
	ErrLogShrank error = refusal.LogShrank
)

// Code returns the stable code of a refusal, such as "entity_conflict", from
// this or any other package of the module. It is "" for other errors.
func Code(err error) string { return string(refusal.Of(err)) }

const (
	// maxReply is several times the largest page that a node sends.
	maxReply = 32 << 20

	// timeout is longer than a node waits for a write.
	timeout = time.Minute
)

// Config describes a client. Only URL is required.
type Config struct {
	// URL is the node's base URL.
	URL string
	// VKey is the log key to trust. Without one, the client trusts the key that
	// it sees first and refuses any other.
	VKey string
	// StateDir is a folder in which that first key and the newest checkpoint
	// outlive the client. Processes may share it.
	StateDir string
	// Token authorizes writes. It is sent with nothing else.
	Token string
	// Transport makes the requests. Redirects are never followed.
	Transport http.RoundTripper
	// Now is the clock by which manifests expire. The default is [time.Now].
	Now func() time.Time
}

// A Client is safe for concurrent use.
type Client struct {
	url, token string
	http       *http.Client
	now        func() time.Time
	trust      trust
}

// New returns a client. It makes no request.
func New(cfg Config) (*Client, error) {
	url, err := syntax.NodeURL(cfg.URL)
	if err != nil {
		return nil, err
	}
	if cfg.VKey != "" {
		if _, err := proof.NewVerifier(cfg.VKey); err != nil {
			return nil, err
		}
	}
	if cfg.Transport == nil {
		cfg.Transport = defaultTransport
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	return &Client{
		url:   url,
		token: cfg.Token,
		now:   cfg.Now,
		trust: trust{vkey: cfg.VKey, state: stateDir(cfg.StateDir)},
		http: &http.Client{
			Transport:     cfg.Transport,
			Timeout:       timeout,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}, nil
}

// defaultTransport keeps enough connections for many writes at once, each of
// which waits for a checkpoint.
var defaultTransport = &http.Transport{
	Proxy:               http.ProxyFromEnvironment,
	ForceAttemptHTTP2:   true,
	MaxIdleConnsPerHost: 512,
	IdleConnTimeout:     time.Minute,
}

// A request is a GET without the token unless it says otherwise.
type request struct {
	method, path string
	body         []byte
	authorized   bool
}

func call[T any](ctx context.Context, c *Client, r request) (reply T, err error) {
	body, err := c.fetch(ctx, r)
	if err != nil {
		return reply, err
	}
	if err := ijson.Unmarshal(body, &reply); err != nil {
		return reply, refusal.BadReply.Errorf("%s did not answer as a fednode does: %s", c.url, err.Error())
	}
	return reply, nil
}

func (c *Client) fetch(ctx context.Context, r request) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, cmp.Or(r.method, http.MethodGet), c.url+r.path, bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	if r.body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	if r.authorized && c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	resp, err := c.http.Do(req)
	if err != nil {
		return nil, fmt.Errorf("no answer from %s: %w", c.url, cmp.Or(errors.Unwrap(err), err))
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxReply+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("the answer from %s broke off: %w", c.url, err)
	case len(body) > maxReply:
		return nil, refusal.BadReply.Errorf("%s sent more than %d bytes", c.url, maxReply)
	case resp.StatusCode/100 != 2:
		return nil, c.problem(resp, body)
	}
	return body, nil
}

func (c *Client) problem(resp *http.Response, body []byte) error {
	var p wire.Problem
	if ijson.Unmarshal(body, &p) == nil && p.Code != "" && len(p.Code) <= 64 && strings.Trim(p.Code, "abcdefghijklmnopqrstuvwxyz_") == "" {
		return refusal.Code(p.Code).Errorf("%.1000s", p.Detail)
	}
	if to := resp.Header.Get("Location"); to != "" {
		return refusal.BadReply.Errorf("%s redirects to %.200q, and redirects are not followed", c.url, to)
	}
	return refusal.BadReply.Errorf("%s did not answer as a fednode does: status %d for %.200s", c.url, resp.StatusCode, resp.Request.URL.EscapedPath())
}

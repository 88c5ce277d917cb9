// Package client talks to a fednode, and believes only what it can verify.
//
// Every manifest that a [Client] returns has had its signature, its rotation
// chain and its proof checked. Every checkpoint is checked against the newest
// one seen before, so a node cannot shrink or rewrite its log unnoticed. With
// [Config.Witnesses], nor can it show this client a log of its own.
//
// [Client.Resolve] also proves, from the log's lookup tree, that a manifest is
// the current one or that there is none. That the tree is the right one for the
// log takes an audit, and that the log is the node's latest, [Config.MaxAge].
//
// A refusal by the node matches, under errors.Is, the same Err value as it
// would have in this process: [manifest.ErrExpired], say. [Code] names it.
package client

import (
	"net/http"
	"time"

	"github.com/fednode/fednode/client/internal/site"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

var (
	// ErrNotFound means that the node has no such thing. Only a lookup proves it.
	ErrNotFound error = refusal.NotFound
	// ErrLogKeyChanged means that the node's log key is not the trusted one.
	ErrLogKeyChanged error = refusal.LogKeyChanged
	// ErrLogShrank means that the node's log is shorter than it was.
	ErrLogShrank error = refusal.LogShrank
)

// Code returns the stable code of a refusal, such as "entity_conflict", from
// this or any other package of the module. It is "" for other errors.
func Code(err error) string { return string(refusal.Of(err)) }

// Config describes a client. Only URL is required.
type Config struct {
	// URL is the node's base URL.
	URL string
	// VKey is the log key to trust. Without one, the client trusts the key that
	// it sees first and refuses any other.
	VKey string
	// StateDir is a folder in which that first key and the newest checkpoint
	// outlive the client. Processes may share it. With one, the client also pins the
	// key and the recovery key of each authority that it resolves: see [ErrKeyUnchained].
	StateDir string
	// Witnesses are the keys of witnesses, of which Quorum must have cosigned the
	// checkpoint of every proof; zero is all. The client waits a few seconds for
	// them, so a manifest that it has just published can meet the demand.
	Witnesses []string
	Quorum    int
	// MaxAge, if not zero, has each lookup cover a checkpoint that they cosigned
	// no longer ago than this. Nothing else keeps a node from showing its past.
	MaxAge time.Duration
	// NoLookup has [Client.Resolve] take the node's word that a manifest is current
	// or missing, as it must for a node that keeps no lookup tree.
	NoLookup bool
	// Token authorizes writes. It is sent with nothing else.
	Token string
	// Transport makes the requests. Redirects are never followed.
	Transport http.RoundTripper
	// Now is the clock by which manifests expire. The default is [time.Now].
	Now func() time.Time
}

// A Client is safe for concurrent use.
type Client struct {
	site   fetch.Site
	token  string
	now    func() time.Time
	trust  trust
	demand *demand

	noLookup  bool
	transport http.RoundTripper
}

// New returns a client. It makes no request.
func New(cfg Config) (*Client, error) {
	node, err := site.New(cfg.URL, cfg.Transport)
	if err != nil {
		return nil, err
	}
	if cfg.VKey != "" {
		if _, err := proof.NewVerifier(cfg.VKey); err != nil {
			return nil, err
		}
	}
	demand, err := newDemand(cfg)
	if err != nil {
		return nil, err
	}
	if cfg.Transport == nil {
		cfg.Transport = site.DefaultTransport
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	return &Client{
		site:   node,
		token:  cfg.Token,
		demand: demand,
		now:    cfg.Now,
		trust:  trust{vkey: cfg.VKey, state: stateDir(cfg.StateDir)},

		noLookup:  cfg.NoLookup,
		transport: cfg.Transport,
	}, nil
}

// get is a request without the token.
func get(path string) fetch.Request { return fetch.Request{Path: path} }

// authorized is a request with the token.
func (c *Client) authorized(method, path string, body []byte) fetch.Request {
	return fetch.Request{Method: method, Path: path, Body: body, Token: c.token}
}

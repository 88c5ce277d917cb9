// Package umclient extends package client with a node's Universal Manifest services: key resolution
// for an evaluator ([Client.Keys]), signed receipts ([Client.Evaluate]) and bilateral sessions
// ([Client.Exchange]).
//
// It takes the same [client.Config], and what package client says about trust on first use and
// split views applies here too.
//
// It is a separate package because it links the whole evaluator, including its JOSE and WebAuthn
// libraries. Programs that only resolve keys do not need it.
package umclient

import (
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/internal/site"
	"github.com/fednode/fednode/internal/fetch"
)

// A Client has every method of a [client.Client], and those for Universal Manifests.
// It is safe for concurrent use.
type Client struct {
	*client.Client

	site  fetch.Site
	token string
}

// New returns a client for the node at cfg.URL. It checks the configuration and makes no request.
func New(cfg client.Config) (*Client, error) {
	base, err := client.New(cfg)
	if err != nil {
		return nil, err
	}
	node, err := site.New(cfg.URL, cfg.Transport)
	if err != nil {
		return nil, err
	}
	return &Client{Client: base, site: node, token: cfg.Token}, nil
}

// Package umclient extends package client with a node's Universal Manifest services:
// key resolution for an evaluator, signed receipts and bilateral sessions.
//
// It is a package of its own because it links the whole evaluator, including its
// JOSE and WebAuthn libraries. Programs that only resolve keys do not need it.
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

// New returns a client. It makes no request.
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

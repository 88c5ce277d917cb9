package client

import (
	"context"
	"net/url"
	"time"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
)

// An AuthoritySummary is what a node reports about an authority's last manifest.
type AuthoritySummary struct {
	EntityURI string    `json:"entity_uri"`
	KeyID     string    `json:"key_id"`
	ExpiresAt time.Time `json:"expires_at"`
	// Status is "valid", "expired", "revoked" or "suspended".
	Status   string `json:"status"`
	LogIndex uint64 `json:"log_index"`
}

// Authorities returns a page of the authorities whose URIs start with prefix, in byte order and
// without the retired ones. from is empty for the first page, and otherwise the next of the previous
// page. next is empty after the last page. The list is not verified.
func (c *Client) Authorities(ctx context.Context, prefix, from string) (page []AuthoritySummary, next string, err error) {
	if _, err := c.Connect(ctx); err != nil {
		return nil, "", err
	}
	reply, err := fetch.JSON[wire.Manifests](ctx, c.site, get(wire.PathManifests+"?"+url.Values{"prefix": {prefix}, "from": {from}}.Encode()))
	if err != nil {
		return nil, "", err
	}
	for _, l := range reply.Manifests {
		text, _ := ijson.AsText(l.ExpiresAt) // any other value fails as a time
		expires, err := syntax.Time(text)
		if err != nil {
			return nil, "", refusal.BadReply.Errorf("the node's list of authorities: expires_at: %w", err)
		}
		page = append(page, AuthoritySummary{l.EntityURI, l.KeyID, expires, l.Status, l.LogIndex})
	}
	if reply.Next == nil {
		return page, "", nil
	}
	if *reply.Next <= from {
		return nil, "", refusal.BadReply.Errorf("the node's list of authorities runs backwards")
	}
	return page, *reply.Next, nil
}

package trust

import (
	"time"

	"github.com/fednode/fednode/client/umclient"
)

// NewRemote is [FromNode] for a client of package api/client.
//
// Deprecated: use [FromNode].
func NewRemote(c *umclient.Client, keep time.Duration, now func() time.Time) *Remote {
	return FromNode(c.Client, keep, now)
}

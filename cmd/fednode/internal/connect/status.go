package connect

import (
	"crypto/tls"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/manifest/universal/status"
)

const ResolverUsage = "HTTPS `URL` of a node to ask about the status of every manifest; may be repeated"

// StatusConfig has a transport for the URLs that a user typed, and one for those in documents.
func StatusConfig(config *tls.Config, allowPrivate bool, resolvers []string) status.Config {
	guarded := fetch.Transport(config)
	if !allowPrivate {
		fetch.Guard(guarded)
	}
	return status.Config{Resolvers: resolvers, Trusted: fetch.Transport(config), Transport: guarded}
}

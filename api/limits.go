package api

import "time"

const (
	// maxHeaderBytes fits the longest entity URI, percent-encoded, twice.
	maxHeaderBytes = 64 << 10

	// maxMessage bounds a request body that is not a manifest.
	maxMessage = 16 << 10

	// defaultPage and maxPage bound the items of a list. The store also ends a
	// page when its documents grow large.
	defaultPage = 100
	maxPage     = 1000

	// maxWait keeps a long poll inside the idle timeout of common proxies.
	maxWait = 50 * time.Second

	// The timeouts free the connections of clients that stall. A manifest of the
	// largest size still gets through at 20 KB/s.
	headerTimeout = 10 * time.Second
	bodyTimeout   = time.Minute
	replyTimeout  = 2 * time.Minute
	idleTimeout   = 2 * time.Minute
)

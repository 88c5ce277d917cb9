package api

import (
	"syscall"
	"time"
)

const (
	// maxHeaderBytes fits the longest entity URI, percent-encoded, twice.
	maxHeaderBytes = 64 << 10

	// maxMessage bounds a request body that is not a manifest.
	maxMessage = 64 << 10

	// maxPeerCall is three times a handshake message whose manifest has all the
	// 100 links that a node keeps.
	maxPeerCall = 128 << 10

	// defaultPage is how many items a list has unless more are asked for. The
	// store also ends a page when its documents grow large.
	defaultPage = 100

	// maxWait keeps a long poll inside the idle timeout of common proxies.
	maxWait = 50 * time.Second

	// The timeouts free the connections of clients that stall. A manifest of the
	// largest size still gets through at 20 KB/s.
	headerTimeout = 10 * time.Second
	bodyTimeout   = time.Minute
	replyTimeout  = 2 * time.Minute
	idleTimeout   = 2 * time.Minute
)

// maxConnections keeps file descriptors free for the log, which cannot do
// without: Tessera panics if it fails to open its lock file. Each connection
// may need a second one to read a tile.
func maxConnections() int {
	const reserved, most = 48, 1 << 20
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return most
	}
	return max(1, (int(min(limit.Cur, most))-reserved)/2)
}

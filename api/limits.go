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

	// maxPeerCall bounds the body of a request from a peer. It is three times the size of
	// a handshake message whose manifest has 100 links, the most that a node keeps.
	maxPeerCall = 128 << 10

	// maxEvaluation is large enough that a Universal Manifest well over its size limit still
	// gets a receipt. maxSessionStep fits one manifest at that limit, or two receipts.
	maxEvaluation, maxSessionStep = 4 << 20, 2 << 20

	// evaluationTimeout bounds all the lookups of one manifest together.
	evaluationTimeout = 15 * time.Second

	// maxSessions is the number of session slots. A session occupies one until it expires.
	// One client may open clientSessions sessions in each period of session.MaxLife.
	maxSessions, clientSessions = 1 << 14, 256

	// maxAnchors is how many attestation hashes may wait to be logged. A busy gate takes
	// several seconds to produce that many.
	maxAnchors = 1 << 16

	// defaultPage is how many items a list has unless more are asked for. The
	// store also ends a page when its documents grow large.
	defaultPage = 100

	// maxPageBytes is the most memory that building a page takes: the store's limit of
	// 4 MiB, one more document, and their encoded form.
	maxPageBytes = 10 << 20

	// maxWait keeps a long poll inside the idle timeout of common proxies.
	maxWait = 50 * time.Second

	// The timeouts free the connections of clients that stall. A manifest of the
	// largest size still gets through at 20 KB/s.
	headerTimeout = 10 * time.Second
	callTimeout   = 10 * time.Second // for the small body of a request without a token
	spareTimeout  = 2 * time.Second  // for a body that no handler reads
	bodyTimeout   = time.Minute
	replyTimeout  = 2 * time.Minute
	idleTimeout   = 2 * time.Minute
	// minIdleTime is how long a connection may be idle before it can be closed to make room for another.
	minIdleTime = time.Second
)

// The rate limits for one client, in requests per second, on the routes that need no token.
const (
	// DefaultReadRate is the limit on reads. It is far above what a client with a cache needs.
	DefaultReadRate = 5000
	// DefaultCallRate is the limit on revocations, calls from peers and requests with an
	// invalid token. A peer makes at most two calls a second.
	DefaultCallRate = 100

	// burstSeconds is the burst size, as a number of seconds at the client's rate.
	burstSeconds = 5
	// pageCost is how many reads a page of a list counts as, because it is more work to build.
	pageCost = 10
	// maxClients is how many clients the limiter tracks. It evicts the least recently seen.
	maxClients = 1 << 16
)

// The limits on what concurrent requests may reserve, for the whole node and for one client.
const (
	// A write counts as its body and writeOverhead, so 8,192 small ones fit. That
	// is twice what it takes to keep the log busy.
	writeBytes    = 8192 * (writeOverhead + 1<<10)
	writeOverhead = 15 << 10
	// Requests without a token have a separate allowance, so that they cannot use up writeBytes.
	callBytes, clientCallBytes = 64 << 20, 8 << 20
	// Only replies larger than smallReply count, since the connection itself takes that much memory.
	replyBytes, clientReplyBytes = 512 << 20, 128 << 20
	smallReply                   = 32 << 10
	// A peer or a watch has one long poll.
	longPolls, clientLongPolls = 4096, 256

	// pageWait is how long a page waits for memory. Waiting helps because all long polls wake at once.
	pageWait = 2 * time.Second
)

const mostConnections, reservedFiles = 1 << 14, 48

// maxConnections returns the limit on open connections. It bounds their memory, and keeps
// file descriptors free for the log, because Tessera panics if it cannot open its lock
// file. Each connection may need a second descriptor to read a tile.
func maxConnections() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return mostConnections
	}
	return max(1, (int(min(limit.Cur, 2*mostConnections+reservedFiles))-reservedFiles)/2)
}

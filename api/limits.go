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

	// maxEvaluation lets a Universal Manifest that is well over its limit still get
	// a receipt. maxSessionStep holds one at its limit, or two receipts.
	maxEvaluation, maxSessionStep = 4 << 20, 2 << 20

	// evaluationTimeout bounds all the lookups of one manifest together.
	evaluationTimeout = 15 * time.Second

	// A session holds one of maxSessions places until it expires. One client can
	// open clientSessions in the longest life of one.
	maxSessions, clientSessions = 1 << 14, 256

	// maxAnchors may wait for the log, which is several seconds of a busy gate.
	maxAnchors = 1 << 16

	// defaultPage is how many items a list has unless more are asked for. The
	// store also ends a page when its documents grow large.
	defaultPage = 100

	// maxPageBytes is the most that a page takes while it is being made: the
	// store's 4 MiB and one more document, and their encoding.
	maxPageBytes = 10 << 20

	// maxWait keeps a long poll inside the idle timeout of common proxies.
	maxWait = 50 * time.Second

	// The timeouts free the connections of clients that stall. A manifest of the
	// largest size still gets through at 20 KB/s.
	headerTimeout = 10 * time.Second
	callTimeout   = 10 * time.Second // for the small body of a stranger
	spareTimeout  = 2 * time.Second  // for a body that no handler wants
	bodyTimeout   = time.Minute
	replyTimeout  = 2 * time.Minute
	idleTimeout   = 2 * time.Minute
	// leastStay is how long a connection may be silent even when others need its place.
	leastStay = time.Second
)

// The rates of one client, in a second, on the routes that need no token.
const (
	// DefaultReadRate is far above what a client that keeps its answers asks.
	DefaultReadRate = 5000
	// DefaultCallRate is for revocations, calls from peers and wrong tokens. A peer
	// makes two a second at the most.
	DefaultCallRate = 100

	// burstSeconds is how much of its rate a client may take at once.
	burstSeconds = 5
	// pageCost is how many reads a page counts as, for what it takes to make.
	pageCost = 10
	// maxClients is how many are told apart. The one heard from longest ago is
	// forgotten first.
	maxClients = 1 << 16
)

// What requests may hold at once, in all and for one client.
const (
	// A write counts as its body and writeOverhead, so 8,192 small ones fit. That
	// is twice what it takes to keep the log busy.
	writeBytes    = 8192 * (writeOverhead + 1<<10)
	writeOverhead = 15 << 10
	// Strangers have an allowance of their own, so that they cannot use up that.
	callBytes, clientCallBytes = 64 << 20, 8 << 20
	// Only replies over smallReply count, since a connection costs as much.
	replyBytes, clientReplyBytes = 512 << 20, 128 << 20
	smallReply                   = 32 << 10
	// A peer or a watch has one long poll.
	longPolls, clientLongPolls = 4096, 256

	// pagePatience is how long a page waits for room. Every long poll wakes at once.
	pagePatience = 2 * time.Second
)

const mostConnections, reservedFiles = 1 << 14, 48

// maxConnections bounds the memory of connections, and keeps file descriptors
// free for the log, which cannot do without: Tessera panics if it fails to open
// its lock file. Each connection may need a second one to read a tile.
func maxConnections() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return mostConnections
	}
	return max(1, (int(min(limit.Cur, 2*mostConnections+reservedFiles))-reservedFiles)/2)
}

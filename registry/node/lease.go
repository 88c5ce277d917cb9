package node

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"

	"github.com/fednode/fednode/storage"
)

// InCluster reports whether other processes may be serving as this node.
func (n *Node) InCluster() bool { return n.cluster != nil }

// OwnsCluster reports whether this process is the cluster's leader, that is, whether it
// holds the lease, as far as it knows.
func (n *Node) OwnsCluster() bool { return n.isLeader.Load() }

// Lead runs work that only one process of a node may do at a time. Outside a cluster, it
// calls duty once. In a cluster, it calls duty for each term in which this process holds
// the lease, until ctx is done. A write made with duty's context is refused once another
// process has taken the lease.
func (n *Node) Lead(ctx context.Context, duty func(context.Context)) {
	if n.cluster == nil {
		duty(ctx)
		return
	}
	n.cluster.Store.Lead(ctx, duty)
}

// Call sends a request to the cluster's leader, as [storage.Cluster.Call] does. The
// request is encrypted, because it may contain a peer's token.
func (n *Node) Call(ctx context.Context, request []byte) (reply []byte, err error) {
	return n.cluster.Store.Call(ctx, n.calls.Seal(nil, nil, request, nil))
}

// Answer handles the requests of [Node.Call], as [storage.Cluster.Answer] does. Call it
// from a duty of [Node.Lead].
func (n *Node) Answer(ctx context.Context, answer func(ctx context.Context, request []byte) (reply []byte)) {
	n.cluster.Store.Answer(ctx, func(ctx context.Context, sealed []byte) []byte {
		request, _ := n.calls.Open(nil, nil, sealed, nil) // a request that does not decrypt is passed on as empty
		return answer(ctx, request)
	})
}

// StateVersion is [storage.Cluster.StateVersion].
func (n *Node) StateVersion() uint64 { return n.cluster.Store.StateVersion() }

func sealerOf(logKey ed25519.PrivateKey) (cipher.AEAD, error) {
	key, err := hkdf.Key(sha256.New, logKey.Seed(), nil, "fednode cluster calls", 32)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func (n *Node) reportTerm(term storage.Term, holds bool) {
	n.isLeader.Store(holds)
	if holds {
		n.logger.Info("this process has taken the lease", "term", term)
	} else {
		n.logger.Info("this process no longer has the lease", "term", term)
	}
}

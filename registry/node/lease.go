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

// OwnsCluster reports whether this process has the lease, as far as it knows.
func (n *Node) OwnsCluster() bool { return n.isOwner.Load() }

// Lead runs duty until ctx is done: once or, in a cluster, for each term in which this
// process has the lease. What it writes with its context is refused after that term.
func (n *Node) Lead(ctx context.Context, duty func(context.Context)) {
	if n.cluster == nil {
		duty(ctx)
		return
	}
	n.cluster.Store.Lead(ctx, duty)
}

// Call is [storage.Cluster.Call]. A request may hold a peer's token, so it is sealed.
func (n *Node) Call(ctx context.Context, request []byte) (reply []byte, err error) {
	return n.cluster.Store.Call(ctx, n.calls.Seal(nil, nil, request, nil))
}

// Answer is [storage.Cluster.Answer], for a duty of [Node.Lead].
func (n *Node) Answer(ctx context.Context, answer func(ctx context.Context, request []byte) (reply []byte)) {
	n.cluster.Store.Answer(ctx, func(ctx context.Context, sealed []byte) []byte {
		request, _ := n.calls.Open(nil, nil, sealed, nil) // what is not ours is empty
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
	if n.isOwner.Store(holds); holds {
		n.logger.Info("this process has taken the lease", "term", term)
	} else {
		n.logger.Info("this process no longer has the lease", "term", term)
	}
}

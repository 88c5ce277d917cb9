// Package subtree computes with an RFC 6962 Merkle tree of which only parts are
// known.
//
// A follower knows the tree's left edge (the hashes of the complete subtrees
// that it has already verified), a page of new leaves, and a consistency proof
// that covers the rest. From those it computes the root, and an inclusion proof
// for each leaf in the page, without further requests that the peer could
// refuse.
package subtree

import (
	"crypto/sha256"
	"math/bits"
	"slices"

	"github.com/transparency-dev/merkle/rfc6962"
)

// A Hash is the hash of a leaf or of a subtree.
type Hash = [sha256.Size]byte

// LeafHash returns the hash of a leaf.
func LeafHash(leaf []byte) Hash {
	var room [512]byte
	return sha256.Sum256(append(append(room[:0], rfc6962.RFC6962LeafHashPrefix), leaf...))
}

// NodeHash returns the hash of a subtree from the hashes of its halves. Like
// [LeafHash] it does not allocate, whereas package rfc6962 allocates three
// times.
func NodeHash(left, right []byte) Hash {
	var room [1 + 2*sha256.Size]byte
	return sha256.Sum256(append(append(append(room[:0], rfc6962.RFC6962NodeHashPrefix), left...), right...))
}

// A span is the subtree of the leaves in the half-open range [from, to).
type span struct{ from, to uint64 }

func (s span) split() (left, right span) {
	middle := s.from + 1<<(bits.Len64(s.to-s.from-1)-1)
	return span{s.from, middle}, span{middle, s.to}
}

// edgeOf returns the complete subtrees of the first n leaves, from the left.
func edgeOf(n uint64) (spans []span) {
	for ; n > 0; n &= n - 1 {
		spans = append(spans, span{n & (n - 1), n})
	}
	slices.Reverse(spans)
	return spans
}

// A Tree stores the hashes that it has been given, and those that it has
// computed from them.
type Tree struct {
	size  uint64
	known map[span]Hash
}

// New returns a tree of size leaves, of which nothing is known.
func New(size uint64) *Tree { return &Tree{size, map[span]Hash{}} }

// pathOf returns the siblings of a leaf, from the bottom up.
func (t *Tree) pathOf(index uint64) (spans []span) {
	for s := (span{0, t.size}); s.to-s.from > 1; {
		left, right := s.split()
		if index < left.to {
			s, spans = left, append(spans, right)
		} else {
			s, spans = right, append(spans, left)
		}
	}
	slices.Reverse(spans)
	return spans
}

// set records the hashes of the spans that start at from or later. If the
// number of hashes is wrong it records none, and the root then cannot be
// computed.
func (t *Tree) set(spans []span, hashes []Hash, from uint64) {
	for i := 0; i < len(spans) && len(spans) == len(hashes); i++ {
		if spans[i].from >= from {
			t.known[spans[i]] = hashes[i]
		}
	}
}

// SetLeaf records the hash of one leaf.
func (t *Tree) SetLeaf(index uint64, hash Hash) { t.known[span{index, index + 1}] = hash }

// SetEdge records what [Tree.Edge] returned for the first n leaves.
func (t *Tree) SetEdge(n uint64, edge []Hash) { t.set(edgeOf(n), edge, 0) }

// SetPath records the inclusion proof of a leaf.
func (t *Tree) SetPath(index uint64, path []Hash) { t.set(t.pathOf(index), path, 0) }

// SetRest records the hashes in a consistency proof from size n that cover the
// leaves after the first n. It ignores the hashes that cover earlier leaves,
// because they would take the place of the leaves that are being checked.
func (t *Tree) SetRest(n uint64, consistency []Hash) {
	// The proof is the inclusion path of the last complete subtree of the first n
	// leaves. That subtree's own hash comes first, unless it covers all n leaves.
	spans := t.pathOf(n - 1)[bits.TrailingZeros64(n):]
	if last := (span{n & (n - 1), n}); last.from > 0 {
		spans = slices.Insert(spans, 0, last)
	}
	t.set(spans, consistency, n)
}

// Root returns the root of the first n leaves, if enough is known.
func (t *Tree) Root(n uint64) (Hash, bool) { return t.hash(span{0, n}) }

// Edge returns the hashes of the complete subtrees of the first n leaves, which
// must be known. They are all that is needed of those leaves to compute the
// root at size n or any later size.
func (t *Tree) Edge(n uint64) []Hash { return t.hashes(edgeOf(n)) }

// Path returns the inclusion proof of a known leaf, if the root is known.
func (t *Tree) Path(index uint64) []Hash { return t.hashes(t.pathOf(index)) }

func (t *Tree) hashes(spans []span) []Hash {
	hashes := make([]Hash, len(spans))
	for i, s := range spans {
		hashes[i], _ = t.hash(s)
	}
	return hashes
}

func (t *Tree) hash(s span) (Hash, bool) {
	if hash, ok := t.known[s]; ok || s.to-s.from <= 1 {
		return hash, ok
	}
	l, r := s.split()
	left, ok := t.hash(l)
	if !ok {
		return Hash{}, false
	}
	right, ok := t.hash(r)
	if !ok {
		return Hash{}, false
	}
	t.known[s] = NodeHash(left[:], right[:])
	return t.known[s], true
}

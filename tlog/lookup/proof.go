// Package lookup is the sparse Merkle tree that proves which document is an
// entity's current one, or that it has none.
//
// An entity's key is the SHA-256 of its URI. The key's bits, most significant
// first, give its path from the root, with 0 to the left. Its value is the hash
// of its holder's current manifest, or of the revocation of that manifest's key.
//
//	no entity     32 zero bytes
//	one entity    SHA-256(0x00, key, value)
//	any more      SHA-256(0x01, left, right)
//
// A path therefore ends as soon as it has at most one entity below it. Take a tree with
// the keys 00…, 01… and 1…. The proof for 01… has two siblings: the leaves of 1… and 00….
// The proof for 11… has one sibling and ends at the leaf of 1…, which shows that 11… is
// absent.
//
// [Tree.Prove] makes a proof and [Proof.Verify] checks it.
package lookup

import (
	"crypto/sha256"
	"slices"

	"github.com/fednode/fednode/internal/refusal"
)

// ErrInvalid means that a proof does not lead from the key to the root.
var ErrInvalid error = refusal.LookupInvalid

// A Hash is a key, a value or the hash of a subtree.
type Hash = [sha256.Size]byte

const keyBits = 8 * sha256.Size

// Key returns the key of an entity.
func Key(entity string) Hash { return sha256.Sum256([]byte(entity)) }

// A Leaf is one entity.
type Leaf struct{ Key, Value Hash }

// A Proof is the path of one key.
type Proof struct {
	// Leaf is the leaf at the end of the path, or nil. It may belong to another key, which
	// proves that the key looked up is absent.
	Leaf *Leaf
	// Siblings are the hashes of the subtrees beside the path, starting at the root.
	Siblings []Hash
}

// Verify checks that p is the path of key in the tree with this root. It
// returns the key's value, if it has one.
func (p Proof) Verify(root, key Hash) (value Hash, found bool, err error) {
	if len(p.Siblings) > keyBits {
		return Hash{}, false, refusal.LookupInvalid.Errorf("siblings: are more than a key has bits")
	}
	var hash Hash
	if p.Leaf != nil {
		hash = hashPair(leafPrefix, &p.Leaf.Key, &p.Leaf.Value)
	}
	for depth, sibling := range slices.Backward(p.Siblings) {
		side := bit(&key, depth)
		if p.Leaf != nil && bit(&p.Leaf.Key, depth) != side {
			return Hash{}, false, refusal.LookupInvalid.Errorf("leaf: is not on the entity's path")
		}
		var pair [2]Hash
		pair[side], pair[1-side] = hash, sibling
		hash = hashPair(branchPrefix, &pair[0], &pair[1])
	}
	if hash != root {
		return Hash{}, false, refusal.LookupInvalid.Errorf("siblings: do not lead to the logged root")
	}
	if p.Leaf == nil || p.Leaf.Key != key {
		return Hash{}, false, nil
	}
	return p.Leaf.Value, true, nil
}

const (
	leafPrefix   = 0
	branchPrefix = 1
)

func hashPair(prefix byte, a, b *Hash) Hash {
	data := [1 + 2*sha256.Size]byte{prefix}
	copy(data[1:], a[:])
	copy(data[1+sha256.Size:], b[:])
	return sha256.Sum256(data[:])
}

func bit(key *Hash, depth int) int { return int(key[depth/8] >> (7 - depth%8) & 1) }

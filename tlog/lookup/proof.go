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

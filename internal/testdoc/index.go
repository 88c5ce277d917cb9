package testdoc

import (
	"crypto/sha256"
	"slices"
)

// An Index is a reference implementation of the lookup tree. It follows the
// definition directly, and recomputes every hash each time.
type Index map[[sha256.Size]byte][sha256.Size]byte

// Set gives each entity the hash of doc as its value.
func (x Index) Set(doc Doc, entities ...string) Index {
	for _, entity := range entities {
		x[sha256.Sum256([]byte(entity))] = sha256.Sum256(doc.JCS())
	}
	return x
}

// Root returns the tree's hash.
func (x Index) Root() [sha256.Size]byte { return x.hash(0) }

func (x Index) hash(depth int) (hash [sha256.Size]byte) {
	if len(x) > 1 {
		left, right := x.half(depth, 0).hash(depth+1), x.half(depth, 1).hash(depth+1)
		return sha256.Sum256(slices.Concat([]byte{1}, left[:], right[:]))
	}
	for key, value := range x {
		hash = sha256.Sum256(slices.Concat([]byte{0}, key[:], value[:]))
	}
	return hash
}

func bit(key [sha256.Size]byte, depth int) byte { return key[depth/8] << (depth % 8) >> 7 }

func (x Index) half(depth int, side byte) Index {
	half := Index{}
	for key, value := range x {
		if bit(key, depth) == side {
			half[key] = value
		}
	}
	return half
}

// Path returns the siblings of an entity's path, root first, and what is at its end.
func (x Index) Path(entity string) (siblings [][sha256.Size]byte, end Index) {
	key := sha256.Sum256([]byte(entity))
	for depth := 0; len(x) > 1; depth++ {
		siblings = append(siblings, x.half(depth, 1-bit(key, depth)).hash(depth+1))
		x = x.half(depth, bit(key, depth))
	}
	return siblings, x
}

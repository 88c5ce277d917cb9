package lookup

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"
	"sort"
)

// maxBucket is the most leaves that a node keeps as a plain list, whose inner hashes are
// computed on demand. Most of a tree's nodes would be in those lowest levels, so this
// saves most of its pointers.
const maxBucket = 6

// A Tree is an immutable sparse Merkle tree, safe for concurrent use. An updated tree
// shares every unchanged subtree with the old one, so old trees are cheap to keep. The
// zero Tree is empty.
type Tree struct{ root *node }

// A node is either a bucket of leaves in key order, or a branch with more than maxBucket
// leaves below it. The empty subtree is nil.
type node struct {
	hash     Hash
	children [2]*node
	bucket   []Leaf
}

func (n *node) sum() Hash {
	if n == nil {
		return Hash{}
	}
	return n.hash
}

// Root returns the tree's hash.
func (t Tree) Root() Hash { return t.root.sum() }

// Update returns the tree with these leaves set, at a cost of O(log n) each. A zero Value
// removes its key. If a key is changed twice, the later change wins.
func (t Tree) Update(changes []Leaf) Tree { return Tree{t.root.update(0, ordered(changes))} }

// ordered returns the last change to each key, in key order. It is a bucket sort: keys are
// hashes, so dividing them by their first bits leaves only a few in each pile to sort.
func ordered(changes []Leaf) []Leaf {
	width := max(bits.Len(uint(len(changes)))-2, 0)
	pileOf := func(l *Leaf) uint64 { return binary.BigEndian.Uint64(l.Key[:]) >> (64 - width) }
	ends := make([]int, 1<<width+1)
	for i := range changes {
		ends[pileOf(&changes[i])+1]++
	}
	for i := 1; i < len(ends); i++ {
		ends[i] += ends[i-1]
	}
	dealt := make([]Leaf, len(changes))
	for i := range changes {
		end := &ends[pileOf(&changes[i])]
		dealt[*end], *end = changes[i], *end+1
	}
	sorted, start := dealt[:0], 0
	for _, end := range ends {
		pile := dealt[start:end]
		slices.SortStableFunc(pile, func(a, b Leaf) int { return compare(&a, &b) })
		for i := range pile {
			if i+1 == len(pile) || pile[i].Key != pile[i+1].Key {
				sorted = append(sorted, pile[i])
			}
		}
		start = end
	}
	return sorted
}

func compare(a, b *Leaf) int { return bytes.Compare(a.Key[:], b.Key[:]) }

func (n *node) update(depth int, changes []Leaf) *node {
	switch {
	case len(changes) == 0:
		return n
	case n == nil:
		return buildOnAllCores(depth, slices.DeleteFunc(changes, isRemoval))
	case n.bucket != nil:
		var room [2 * maxBucket]Leaf
		return build(depth, merge(room[:0], n.bucket, changes))
	}
	halves := split(depth, changes)
	left, right := n.children[0].update(depth+1, halves[0]), n.children[1].update(depth+1, halves[1])
	if left.size()+right.size() <= maxBucket {
		return build(depth, slices.Concat(left.leaves(), right.leaves()))
	}
	return branch(left, right)
}

// size returns the number of leaves in a bucket, or maxBucket+1 for a branch.
func (n *node) size() int {
	if n != nil && n.bucket == nil {
		return maxBucket + 1
	}
	return len(n.leaves())
}

func (n *node) leaves() []Leaf {
	if n == nil {
		return nil
	}
	return n.bucket
}

func isRemoval(l Leaf) bool { return l.Value == Hash{} }

// merge applies changes to old, both in key order, and appends the result to out.
func merge(out, old, changes []Leaf) []Leaf {
	for _, change := range changes {
		for len(old) > 0 && compare(&old[0], &change) <= 0 {
			if old[0].Key != change.Key {
				out = append(out, old[0])
			}
			old = old[1:]
		}
		if !isRemoval(change) {
			out = append(out, change)
		}
	}
	return append(out, old...)
}

// build returns the subtree of these sorted leaves. It keeps no reference to the slice.
func build(depth int, leaves []Leaf) *node {
	switch {
	case len(leaves) == 0:
		return nil
	case len(leaves) <= maxBucket:
		return &node{hash: hashLeaves(depth, leaves), bucket: append([]Leaf(nil), leaves...)}
	}
	halves := split(depth, leaves)
	return branch(build(depth+1, halves[0]), build(depth+1, halves[1]))
}

// buildOnAllCores is a concurrent build, for building the whole tree at startup.
func buildOnAllCores(depth int, leaves []Leaf) *node {
	const worthACore = 1 << 16
	if len(leaves) < worthACore {
		return build(depth, leaves)
	}
	halves, left := split(depth, leaves), make(chan *node)
	go func() { left <- buildOnAllCores(depth+1, halves[0]) }()
	right := buildOnAllCores(depth+1, halves[1])
	return branch(<-left, right)
}

func branch(left, right *node) *node {
	l, r := left.sum(), right.sum()
	return &node{hash: hashPair(branchPrefix, &l, &r), children: [2]*node{left, right}}
}

// split divides sorted leaves, which agree in their first depth bits, by the next bit.
func split(depth int, leaves []Leaf) [2][]Leaf {
	at := sort.Search(len(leaves), func(i int) bool { return bit(&leaves[i].Key, depth) == 1 })
	return [2][]Leaf{leaves[:at], leaves[at:]}
}

func hashLeaves(depth int, leaves []Leaf) Hash {
	switch len(leaves) {
	case 0:
		return Hash{}
	case 1:
		return hashPair(leafPrefix, &leaves[0].Key, &leaves[0].Value)
	}
	halves := split(depth, leaves)
	l, r := hashLeaves(depth+1, halves[0]), hashLeaves(depth+1, halves[1])
	return hashPair(branchPrefix, &l, &r)
}

// Get returns the value of key, which is zero if it has none.
func (t Tree) Get(key Hash) Hash {
	n := t.root
	for depth := 0; n != nil && n.bucket == nil; depth++ {
		n = n.children[bit(&key, depth)]
	}
	for _, l := range n.leaves() {
		if l.Key == key {
			return l.Value
		}
	}
	return Hash{}
}

// Prove returns the proof for key, whether or not the tree contains it.
func (t Tree) Prove(key Hash) Proof {
	p, n := Proof{Siblings: make([]Hash, 0, 32)}, t.root
	for n != nil && n.bucket == nil {
		side := bit(&key, len(p.Siblings))
		p.Siblings, n = append(p.Siblings, n.children[1-side].sum()), n.children[side]
	}
	leaves := n.leaves()
	for len(leaves) > 1 {
		depth := len(p.Siblings)
		side, halves := bit(&key, depth), split(depth, leaves)
		p.Siblings, leaves = append(p.Siblings, hashLeaves(depth+1, halves[1-side])), halves[side]
	}
	if len(leaves) == 1 {
		p.Leaf = new(leaves[0])
	}
	return p
}

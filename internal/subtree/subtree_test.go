package subtree

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"
)

func hashes(raw [][]byte, err error) (out []Hash) {
	if err != nil {
		panic(err)
	}
	for _, hash := range raw {
		out = append(out, Hash(hash))
	}
	return out
}

const largest = 34

var want = func() *testonly.Tree {
	tree := testonly.New(rfc6962.DefaultHasher)
	for i := range largest {
		tree.AppendData(fmt.Append(nil, i))
	}
	return tree
}()

// page returns what a follower knows of a tree when it has the leaves from
// index from up to index to.
func page(from, to, size uint64) *Tree {
	before := New(from)
	for i := range from {
		before.SetLeaf(i, Hash(want.LeafHash(i)))
	}
	tree := New(size)
	tree.SetEdge(from, before.Edge(from))
	for i := from; i < to; i++ {
		tree.SetLeaf(i, LeafHash(fmt.Append(nil, i)))
	}
	if to < size {
		tree.SetRest(to, hashes(want.ConsistencyProof(to, size)))
	}
	return tree
}

func TestEveryPageOfEveryTree(t *testing.T) {
	for size := uint64(1); size <= largest; size++ {
		for to := uint64(1); to <= size; to++ {
			for from := range to {
				tree := page(from, to, size)
				if root, ok := tree.Root(size); !ok || root != Hash(want.HashAt(size)) {
					t.Fatalf("leaves %d to %d of %d do not give the root", from, to, size)
				}
				for i := from; i < to; i++ {
					if !slices.Equal(tree.Path(i), hashes(want.InclusionProof(i, size))) {
						t.Fatalf("leaves %d to %d of %d give a wrong path for %d", from, to, size, i)
					}
					// No hash of the proof may stand in for a leaf.
					altered := page(from, to, size)
					altered.SetLeaf(i, Hash{})
					if root, _ := altered.Root(size); root == Hash(want.HashAt(size)) {
						t.Fatalf("in leaves %d to %d of %d, leaf %d does not count", from, to, size, i)
					}
				}
			}
		}
	}
}

func TestAPathGivesTheRootOfItsLeftSide(t *testing.T) {
	for size := uint64(1); size <= largest; size++ {
		for i := range size {
			tree := New(size)
			tree.SetLeaf(i, Hash(want.LeafHash(i)))
			tree.SetPath(i, hashes(want.InclusionProof(i, size)))
			if root, ok := tree.Root(i + 1); !ok || root != Hash(want.HashAt(i+1)) {
				t.Fatalf("leaf %d of %d", i, size)
			}
		}
	}
}

func TestTooLittleGivesNoRoot(t *testing.T) {
	for _, size := range []uint64{2, 1 << 63, math.MaxUint64} {
		for _, proof := range [][]Hash{nil, make([]Hash, 2), make([]Hash, 100)} {
			tree := New(size)
			tree.SetLeaf(0, Hash{})
			tree.SetRest(1, proof)
			if _, ok := tree.Root(size); ok {
				t.Errorf("size %d has a root from %d hashes", size, len(proof))
			}
		}
	}
}

package lookup_test

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/tlog/lookup"
)

// keyPool has random keys, and clusters that share all but their last bits.
func keyPool(r *rand.Rand, n int) []lookup.Hash {
	keys := make([]lookup.Hash, n)
	for i := range keys {
		keys[i] = lookup.Key(fmt.Sprint(r.Uint64()))
		if i > 0 && r.IntN(3) == 0 {
			keys[i] = keys[i-1]
			keys[i][[]int{1, 16, 31}[r.IntN(3)]] = byte(r.Uint32())
		}
	}
	return keys
}

func TestAgainstANaiveTree(t *testing.T) {
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 0))
		keys, model := keyPool(r, 1+r.IntN(150)), testdoc.Index{}
		var tree lookup.Tree
		for step := range 15 {
			var changes []lookup.Leaf
			removing := r.Float64()
			for range r.IntN(len(keys) + 1) {
				l := lookup.Leaf{Key: keys[r.IntN(len(keys))]}
				delete(model, l.Key)
				if r.Float64() > removing {
					l.Value = lookup.Key(fmt.Sprint(r.Uint64()))
					model[l.Key] = l.Value
				}
				changes = append(changes, l)
			}
			before, rootBefore, given := tree, tree.Root(), slices.Clone(changes)
			if tree = tree.Update(changes); tree.Root() != model.Root() || !slices.Equal(changes, given) {
				t.Fatalf("seed %d, step %d: the root differs, or the changes were altered", seed, step)
			}
			for _, key := range keys {
				want, present := model[key]
				if got, found, err := tree.Prove(key).Verify(tree.Root(), key); err != nil || got != want || found != present || tree.Get(key) != want {
					t.Fatalf("seed %d, step %d: got %x, %t, %v; want %x", seed, step, got, found, err, want)
				}
				if _, _, err := before.Prove(key).Verify(rootBefore, key); err != nil {
					t.Fatalf("seed %d, step %d: the update changed the tree before it", seed, step)
				}
			}
		}
	}
}

func numbered(n int) []lookup.Leaf {
	leaves := make([]lookup.Leaf, n)
	for i := range leaves {
		key := lookup.Key(fmt.Sprint("urn:", i))
		leaves[i] = lookup.Leaf{Key: key, Value: sha256.Sum256(key[:])}
	}
	return leaves
}

func TestNoDamagedProofPasses(t *testing.T) {
	leaves := numbered(200)
	tree := lookup.Tree{}.Update(leaves[:100])
	for _, l := range leaves {
		good := tree.Prove(l.Key)
		forged := []lookup.Proof{
			{Leaf: good.Leaf, Siblings: good.Siblings[1:]},
			{Leaf: good.Leaf, Siblings: good.Siblings[:len(good.Siblings)-1]},
			{Leaf: good.Leaf, Siblings: append(slices.Clone(good.Siblings), lookup.Hash{})},
			{Leaf: good.Leaf, Siblings: make([]lookup.Hash, 257)},
			{Leaf: &lookup.Leaf{Key: l.Key, Value: lookup.Hash{1}}, Siblings: good.Siblings},
			{},
		}
		if good.Leaf != nil {
			forged = append(forged, lookup.Proof{Siblings: good.Siblings})
		}
		for i := range good.Siblings {
			siblings := slices.Clone(good.Siblings)
			siblings[i][i] ^= 1
			forged = append(forged, lookup.Proof{Leaf: good.Leaf, Siblings: siblings})
		}
		// Another entity's good proof must not pass as this one's absence.
		for _, other := range leaves[:100] {
			if good.Leaf == nil || other != *good.Leaf {
				forged = append(forged, tree.Prove(other.Key))
			}
		}
		for i, p := range forged {
			if _, _, err := p.Verify(tree.Root(), l.Key); !errors.Is(err, lookup.ErrInvalid) {
				t.Fatalf("forgery %d: got %v", i, err)
			}
		}
	}
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestAMillionEntities(t *testing.T) {
	const n = 1_000_000
	leaves := numbered(n)
	before := liveHeap()
	var tree lookup.Tree
	for batch := range slices.Chunk(leaves, n/4) {
		tree = tree.Update(batch)
	}
	perEntity := (liveHeap() - before) / n

	// The longest path is that of the two keys which share the most bits.
	prefixes := make([]uint64, n)
	for i, l := range leaves {
		prefixes[i] = binary.BigEndian.Uint64(l.Key[:])
	}
	slices.Sort(prefixes)
	longest := 0
	for i := 1; i < n; i++ {
		longest = max(longest, bits.LeadingZeros64(prefixes[i-1]^prefixes[i])+1)
	}
	// This is their size as a reply encodes them. The rest of 4 KiB is for the leaf and the
	// root's proof.
	const siblingBytes, budget = 2*sha256.Size + len(`"",`), 2800
	change := []lookup.Leaf{{Key: lookup.Key("urn:new"), Value: lookup.Hash{1}}}
	allocations := testing.AllocsPerRun(10, func() { tree.Update(change) })
	t.Logf("%d bytes for each entity; %d siblings for one, at most %d; %.0f allocations for an update",
		perEntity, len(tree.Prove(leaves[0].Key).Siblings), longest, allocations)
	if perEntity >= 250 || longest*siblingBytes >= budget || allocations > 40 {
		t.Error("over a limit")
	}
}

func Example() {
	manifest := sha256.Sum256([]byte("a manifest"))
	tree := lookup.Tree{}.Update([]lookup.Leaf{{Key: lookup.Key("https://example.org"), Value: manifest}})

	for _, entity := range []string{"https://example.org", "https://example.net"} {
		key := lookup.Key(entity)
		value, found, err := tree.Prove(key).Verify(tree.Root(), key)
		fmt.Println(value == manifest, found, err)
	}
	// Output:
	// true true <nil>
	// false false <nil>
}

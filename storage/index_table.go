package storage

import (
	"crypto/sha256"
	"hash/maphash"
)

// A table finds an item's number by the item's hash. The items hold their own
// hashes, so it takes a fifth of the memory of a map, and grows without them.
type table struct {
	// A slot is a digest of the hash, above the item's number plus one.
	slots []uint64
	used  int
	seed  maphash.Seed
	hash  func(item uint32) *[sha256.Size]byte
}

func newTable(hash func(item uint32) *[sha256.Size]byte) table {
	return table{slots: make([]uint64, 16), seed: maphash.MakeSeed(), hash: hash}
}

// probe returns the slot that has hash, or else the free one that is to.
func (t *table) probe(hash *[sha256.Size]byte) (slot *uint64, digest uint64) {
	// The seed keeps a publisher from choosing URIs that crowd together.
	digest = maphash.Bytes(t.seed, hash[:]) >> 32
	for i := digest; ; i++ {
		slot = &t.slots[i&uint64(len(t.slots)-1)]
		if *slot == 0 || *slot>>32 == digest && *t.hash(uint32(*slot) - 1) == *hash {
			return slot, digest
		}
	}
}

func (t *table) get(hash *[sha256.Size]byte) (item uint32, ok bool) {
	slot, _ := t.probe(hash)
	return uint32(*slot) - 1, *slot != 0
}

// put makes item the one with its hash, and returns the one that was, or none.
func (t *table) put(item uint32) (old uint32) {
	if 4*t.used >= 3*len(t.slots) {
		t.grow()
	}
	slot, digest := t.probe(t.hash(item))
	if old = uint32(*slot) - 1; *slot == 0 {
		t.used++
	}
	*slot = digest<<32 | uint64(item+1)
	return old
}

func (t *table) grow() {
	slots := make([]uint64, 2*len(t.slots))
	mask := uint64(len(slots) - 1)
	for _, slot := range t.slots {
		if slot == 0 {
			continue
		}
		i := slot >> 32
		for slots[i&mask] != 0 {
			i++
		}
		slots[i&mask] = slot
	}
	t.slots = slots
}

package storage

import (
	"crypto/sha256"
	"hash/maphash"
)

// A table is an open-addressing hash table from an item's SHA-256 hash to its number. It
// stores no keys, because the items contain their own hashes. It therefore takes a fifth
// of the memory of a map, and can grow without reading the items.
type table struct {
	// A slot has a digest of the hash in its upper 32 bits, and the item's number plus one
	// in the lower 32. Zero means free.
	slots []uint64
	used  int
	seed  maphash.Seed
	hash  func(item uint32) *[sha256.Size]byte
}

func newTable(hash func(item uint32) *[sha256.Size]byte) table {
	return table{slots: make([]uint64, 16), seed: maphash.MakeSeed(), hash: hash}
}

// probe returns the slot that contains hash, or else the free slot where it belongs.
func (t *table) probe(hash *[sha256.Size]byte) (slot *uint64, digest uint64) {
	// The random seed keeps a publisher from choosing URIs that collide.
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

// put stores item under its hash, and returns the item that it replaced, or none.
func (t *table) put(item uint32) (old uint32) {
	if 4*t.used >= 3*len(t.slots) {
		t.grow()
	}
	slot, digest := t.probe(t.hash(item))
	old = uint32(*slot) - 1
	if *slot == 0 {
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

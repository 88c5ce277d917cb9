package storage

import (
	"strings"
	"sync"

	"github.com/google/btree"
)

// A directory keeps the authorities sorted by URI. Only listing needs it, so it is brought
// up to date lazily, and slows down neither writes nor startup.
type directory struct {
	mu    sync.Mutex
	tree  *btree.BTreeG[uint32]
	uris  []string
	pivot string // the URI to search for, which the tree sees as the item none
}

// ascend returns up to limit authorities whose URI starts with prefix and does not sort
// before from. uris is a snapshot of the index's URIs, which may be of any age.
func (d *directory) ascend(uris []string, prefix, from string, limit int) (ids []uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.tree == nil {
		d.tree = btree.NewG(64, func(a, b uint32) bool { return d.uri(a) < d.uri(b) })
	}
	if len(uris) > len(d.uris) {
		d.uris = uris
	}
	for id := d.tree.Len(); id < len(d.uris); id++ {
		d.tree.ReplaceOrInsert(uint32(id))
	}
	d.pivot = max(prefix, from)
	d.tree.AscendGreaterOrEqual(none, func(id uint32) bool {
		if strings.HasPrefix(d.uris[id], prefix) {
			ids = append(ids, id)
			return len(ids) < limit
		}
		return false
	})
	return ids
}

func (d *directory) uri(id uint32) string {
	if id == none {
		return d.pivot
	}
	return d.uris[id]
}

package storage

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"slices"

	"go.etcd.io/bbolt"
)

// This file checks the structure of a bbolt file. It replaces bbolt's Tx.Check, which
// trusts every length that it reads, so that one flipped bit can make it crash or use all
// memory. In bbolt's layout, integers are in the machine's byte order:
//
//	page   = id[8] flags[2] count[2] overflow[4] element...
//	branch = position[4] key-size[4] child[8]
//	leaf   = flags[4] position[4] key-size[4] value-size[4]
//	bucket = root[8] sequence[8] [page, if root is zero]
const (
	headerSize = 16 // of a page, an element and a bucket alike

	branchPage, leafPage, freelistPage = 0x01, 0x02, 0x10
	bucketLeaf                         = 0x01

	// freelistAt is the offset, in a meta page, of the id of the page that lists free pages.
	freelistAt = 48
	// longFreelist in a page's count means that the real count is the list's first element.
	longFreelist = 0xffff
)

var native = binary.NativeEndian

type pageCheck struct {
	file *os.File
	size uint64 // of a page
	seen []bool
}

func withPages(tx *bbolt.Tx, check func(pageCheck) error) error {
	file, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer file.Close()
	c := pageCheck{file: file, size: uint64(tx.DB().Info().PageSize)}
	c.seen = make([]bool, uint64(tx.Size())/c.size)
	return check(c)
}

// checkBucket checks the pages of one bucket. Call it before using a cursor, which can
// loop forever in a damaged bucket.
func checkBucket(tx *bbolt.Tx, name []byte) error {
	bucket := tx.Bucket(name)
	if bucket == nil || bucket.Root() == 0 {
		return nil
	}
	return withPages(tx, func(c pageCheck) error { return c.tree(uint64(bucket.Root()), new(keyOrder)) })
}

// checkPages checks that every page appears exactly once, either in the free list or in
// the tree, and that keys are in order.
func checkPages(tx *bbolt.Tx) error {
	return withPages(tx, func(c pageCheck) error { return c.all(tx) })
}

func (c pageCheck) all(tx *bbolt.Tx) error {
	meta := make([]byte, c.size)
	if _, err := c.file.ReadAt(meta, int64(tx.ID()%2)*int64(c.size)); err != nil || !c.claim(0, 2) {
		return badPage(0)
	}
	if err := c.freelist(native.Uint64(meta[freelistAt:])); err != nil {
		return err
	}
	if err := c.tree(uint64(tx.Cursor().Bucket().Root()), new(keyOrder)); err != nil {
		return err
	}
	if lost := slices.Index(c.seen, false); lost >= 0 {
		return badPage(uint64(lost))
	}
	return nil
}

func badPage(id uint64) error {
	return fmt.Errorf("the file's structure is %w at page %d", ErrDamaged, id)
}

// claim marks n pages, starting at id, as seen. It reports false if any of them is out of
// range or was seen before.
func (c pageCheck) claim(id, n uint64) bool {
	if all := uint64(len(c.seen)); id >= all || n > all-id || slices.Contains(c.seen[id:id+n], true) {
		return false
	}
	for i := range n {
		c.seen[id+i] = true
	}
	return true
}

// read returns a page together with its overflow pages, or nil if it is damaged.
func (c pageCheck) read(id uint64) []byte {
	header := make([]byte, headerSize)
	if _, err := c.file.ReadAt(header, int64(id*c.size)); err != nil || native.Uint64(header) != id {
		return nil
	}
	pages := 1 + uint64(native.Uint32(header[12:]))
	if !c.claim(id, pages) {
		return nil
	}
	page := make([]byte, pages*c.size)
	if _, err := c.file.ReadAt(page, int64(id*c.size)); err != nil {
		return nil
	}
	return page
}

func (c pageCheck) freelist(id uint64) error {
	page := c.read(id)
	if page == nil || native.Uint16(page[8:]) != freelistPage {
		return badPage(id)
	}
	count, ids := uint64(native.Uint16(page[10:])), page[headerSize:]
	if count == longFreelist {
		count, ids = native.Uint64(ids), ids[8:]
	}
	for i := range count {
		if i >= uint64(len(ids)/8) || !c.claim(native.Uint64(ids[8*i:]), 1) {
			return badPage(id)
		}
	}
	return nil
}

// A keyOrder checks that the keys of one bucket ascend. It sees the keys of branch pages
// too, each of which may be repeated as the first key of its child.
type keyOrder struct {
	last     []byte
	inBranch bool
}

func (o *keyOrder) next(key []byte, inBranch bool) bool {
	order, mayRepeat := bytes.Compare(key, o.last), o.inBranch
	o.last, o.inBranch = key, inBranch
	return order > 0 || order == 0 && mayRepeat
}

func (c pageCheck) tree(id uint64, order *keyOrder) error { return c.node(id, c.read(id), order) }

func (c pageCheck) node(id uint64, page []byte, order *keyOrder) (err error) {
	if len(page) < headerSize {
		return badPage(id)
	}
	flags, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if flags != branchPage && flags != leafPage || headerSize*(1+count) > len(page) {
		return badPage(id)
	}
	for i := 0; i < count && err == nil; i++ {
		element := page[headerSize*(1+i):]
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		at, keySize, valueSize := field(0), field(1), uint64(0)
		if flags == leafPage {
			at, keySize, valueSize = field(1), field(2), field(3)
		}
		switch {
		case at+keySize+valueSize > uint64(len(element)) || !order.next(element[at:][:keySize], flags == branchPage):
			err = badPage(id)
		case flags == branchPage:
			err = c.tree(native.Uint64(element[8:]), order)
		case field(0)&bucketLeaf != 0:
			err = c.bucket(id, element[at+keySize:][:valueSize])
		}
	}
	return err
}

func (c pageCheck) bucket(id uint64, value []byte) error {
	if len(value) < headerSize {
		return badPage(id)
	}
	if root := native.Uint64(value); root != 0 {
		return c.tree(root, new(keyOrder))
	}
	return c.node(id, value[headerSize:], new(keyOrder))
}

package storage

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"

	"go.etcd.io/bbolt"

	"github.com/fednode/fednode/rotation"
)

// maxPageBytes bounds the memory that one list takes.
const maxPageBytes = 4 << 20

// consult reads the index. Events never change, so they can be read after it.
func (b *bolt) consult(fn func(*index)) {
	b.indexMu.RLock()
	defer b.indexMu.RUnlock()
	fn(b.index)
}

func (b *bolt) Size(context.Context) (size uint64, err error) {
	b.consult(func(x *index) { size = x.size() })
	return size, nil
}

func (b *bolt) checkRange(ctx context.Context, from, to uint64) error {
	size, err := b.Size(ctx)
	if err == nil && (from > to || to > size) {
		err = fmt.Errorf("events %d to %d of a journal of size %d: %w", from, to, size, ErrNotFound)
	}
	return err
}

func (b *bolt) Leaves(ctx context.Context, from, to uint64) (leaves [][]byte, err error) {
	if err := b.checkRange(ctx, from, to); err != nil {
		return nil, err
	}
	return b.leaves(from, to)
}

func (b *bolt) leaves(from, to uint64) (leaves [][]byte, err error) {
	err = b.scan(bucketEvents, from, to, func(record []byte) bool {
		e, err := decodeEvent(record)
		leaves = append(leaves, bytes.Clone(e.Leaf))
		return err == nil
	})
	return leaves, err
}

func (b *bolt) Check(_ context.Context, from, to uint64) error {
	var d delta
	err := b.scan(bucketEvents, from, to, func(record []byte) bool {
		e, err := decodeEvent(record)
		return err == nil && (e.Document == nil && e.Hash == [sha256.Size]byte{} || e.Hash == sha256.Sum256(e.Document))
	})
	return cmp.Or(err, b.scan(bucketEffects, from, to, d.decode))
}

// scan shows each record of a range to sound, which must not keep it.
func (b *bolt) scan(bucket []byte, from, to uint64, sound func(record []byte) bool) error {
	return b.view(func(tx *bbolt.Tx) error {
		c := tx.Bucket(bucket).Cursor()
		for k, v := c.Seek(indexKey(from)); from < to; k, v = c.Next() {
			if len(k) != 8 || binary.BigEndian.Uint64(k) != from || !sound(v) {
				return damaged(from)
			}
			from++
		}
		return nil
	})
}

func (b *bolt) Events(ctx context.Context, from, to uint64) ([]Event, error) {
	if err := b.checkRange(ctx, from, to); err != nil {
		return nil, err
	}
	return b.page(int(to-from), func(i int) uint64 { return from + uint64(i) })
}

func (b *bolt) Document(ctx context.Context, size uint64, hash [sha256.Size]byte) ([]byte, error) {
	e, err := b.Event(ctx, size, hash)
	return e.Document, err
}

func (b *bolt) Event(_ context.Context, size uint64, hash [sha256.Size]byte) (Event, error) {
	var at uint32
	var ok bool
	b.consult(func(x *index) { at, ok = x.documents.get(&hash) })
	if !ok || uint64(at) >= size {
		return Event{}, ErrNotFound
	}
	return b.event(uint64(at))
}

func (b *bolt) Latest(_ context.Context, size uint64, topic [sha256.Size]byte) (Event, error) {
	var at uint32
	if b.consult(func(x *index) { at = x.latest(size, &topic) }); at == none {
		return Event{}, ErrNotFound
	}
	return b.event(uint64(at))
}

func (b *bolt) Head(_ context.Context, entity string) (head [sha256.Size]byte, err error) {
	key := entityKey(entity)
	b.consult(func(x *index) { head = x.head(x.holder(none, &key)) })
	return head, nil
}

func (b *bolt) Heads(_ context.Context, from uint64, visit func(entity, head [sha256.Size]byte)) (size uint64, err error) {
	b.consult(func(x *index) {
		x.heads(from, visit)
		size = x.size()
	})
	return size, nil
}

func (b *bolt) Holding(_ context.Context, size uint64, entity string) (h Holding, err error) {
	h, _, ok := b.holding(size, entity)
	if !ok {
		return Holding{}, ErrNotFound
	}
	h.Event, err = b.event(h.Index)
	return h, err
}

func (b *bolt) Census(_ context.Context, size uint64, at time.Time) (c Census, err error) {
	// Updates get their turn between two stretches.
	const stretch = 1 << 16
	for from, more := 0, true; more; from += stretch {
		b.consult(func(x *index) {
			x.count(&c, size, at, from, min(from+stretch, len(x.authorities)))
			more = from+stretch < len(x.authorities)
		})
	}
	return c, nil
}

// holding leaves all but the Index of the event to be read.
func (b *bolt) holding(size uint64, entity string) (h Holding, holder uint32, ok bool) {
	key := entityKey(entity)
	b.consult(func(x *index) {
		if holder = x.holder(size, &key); holder != none {
			h, ok = x.holding(size, holder), true
		}
	})
	return h, holder, ok
}

func (b *bolt) holdings(size uint64, prefix, from string, limit int) (page []Holding, uris []string) {
	var all []string
	b.consult(func(x *index) { all = x.uris })
	for {
		ids := b.directory.ascend(all, prefix, from, limit)
		for _, id := range ids {
			if int(id) >= len(all) {
				b.consult(func(x *index) { all = x.uris })
			}
			if h, holder, _ := b.holding(size, all[id]); holder == id && len(page) < limit {
				page, uris = append(page, h), append(uris, all[id])
			}
		}
		if len(ids) < limit || len(page) == limit {
			return page, uris
		}
		from = all[ids[limit-1]] + "\x00"
	}
}

func (b *bolt) Holdings(_ context.Context, size uint64, prefix, from string, limit int) (page []Holding, next string, err error) {
	page, uris := b.holdings(size, prefix, from, limit+1)
	events, err := b.page(min(limit, len(page)), func(i int) uint64 { return page[i].Index })
	if err != nil {
		return nil, "", err
	}
	for i, e := range events {
		page[i].Event = e
	}
	if len(events) < len(page) {
		next = uris[len(events)]
	}
	return page[:len(events)], next, nil
}

func (b *bolt) History(_ context.Context, size uint64, entity string, from uint64, limit int) (page []Event, next uint64, err error) {
	var indexes []uint64
	var known bool
	b.consult(func(x *index) { indexes, known = x.history(size, entity, from, limit+1) })
	if !known {
		return nil, 0, ErrNotFound
	}
	page, err = b.page(min(limit, len(indexes)), func(i int) uint64 { return indexes[i] })
	if len(page) < len(indexes) {
		next = indexes[len(page)]
	}
	return page, next, err
}

func (b *bolt) Keys(_ context.Context, authority string) (keys rotation.History, err error) {
	var keyed []uint64
	b.consult(func(x *index) { keyed = x.keyed(x.find(authority)) })
	err = b.view(func(tx *bbolt.Tx) (err error) {
		keys, err = readKeys(tx, keyed)
		return err
	})
	return keys, err
}

func (b *bolt) event(index uint64) (e Event, err error) {
	err = b.view(func(tx *bbolt.Tx) (err error) {
		e, err = readEvent(tx, index)
		return err
	})
	return e, err
}

// page reads the events at(0) to at(n-1), or as many as make a page.
func (b *bolt) page(n int, at func(int) uint64) (events []Event, err error) {
	err = b.view(func(tx *bbolt.Tx) error {
		for i, size := 0, 0; i < n && size < maxPageBytes; i++ {
			e, err := readEvent(tx, at(i))
			if err != nil {
				return err
			}
			events, size = append(events, e), size+len(e.Leaf)+len(e.Document)
		}
		return nil
	})
	return events, err
}

func readEvent(tx *bbolt.Tx, index uint64) (Event, error) {
	e, err := decodeEvent(bytes.Clone(tx.Bucket(bucketEvents).Get(indexKey(index))))
	if err != nil {
		return Event{}, damaged(index)
	}
	e.Index = index
	return e, nil
}

func readKeys(tx *bbolt.Tx, indexes []uint64) (keys rotation.History, err error) {
	for _, i := range indexes {
		effect, err := readEffect(tx, i)
		if err != nil {
			return nil, err
		}
		keys = append(keys, effect.Keys...)
	}
	return keys, nil
}

func readEffect(tx *bbolt.Tx, index uint64) (Effect, error) {
	_, effect, err := decodeEffect(tx.Bucket(bucketEffects).Get(indexKey(index)))
	if err != nil {
		return Effect{}, damaged(index)
	}
	return effect, nil
}

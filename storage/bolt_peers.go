package storage

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"go.etcd.io/bbolt"
)

// errUnchanged abandons an update that has nothing to write, and so spares
// the disk a sync.
var errUnchanged = errors.New("nothing to write")

func (b *bolt) PutPeer(_ context.Context, p Peer) error {
	return b.db.Update(func(tx *bbolt.Tx) error { return putJSON(tx.Bucket(bucketPeers), []byte(p.ID), p) })
}

func (b *bolt) DeletePeer(_ context.Context, id string) error {
	return b.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(bucketPeers).Delete([]byte(id)) })
}

func (b *bolt) Peers(context.Context) ([]Peer, error) { return allJSON[Peer](b.db, bucketPeers) }

// nameKey hashes a name that a peer chose, as bbolt limits a key's length.
func nameKey(name string) []byte {
	key := entityKey(name)
	return key[:]
}

func (b *bolt) PutCursor(_ context.Context, c Cursor) error {
	return b.db.Update(func(tx *bbolt.Tx) error { return putJSON(tx.Bucket(bucketCursors), nameKey(c.VKey), c) })
}

func (b *bolt) Cursor(_ context.Context, vkey string) (Cursor, error) {
	return getJSON[Cursor](b.db, bucketCursors, nameKey(vkey))
}

func (b *bolt) Witnessed(_ context.Context, origin string) (checkpoint string, err error) {
	err = b.db.View(func(tx *bbolt.Tx) error {
		checkpoint = string(tx.Bucket(bucketWitnessed).Get(nameKey(origin)))
		return nil
	})
	return checkpoint, err
}

func (b *bolt) SwapWitnessed(_ context.Context, origin, old, next string) (bool, error) {
	err := b.db.Update(func(tx *bbolt.Tx) error {
		bucket := tx.Bucket(bucketWitnessed)
		if string(bucket.Get(nameKey(origin))) != old {
			return errUnchanged
		}
		return bucket.Put(nameKey(origin), []byte(next))
	})
	return err == nil, unless(errUnchanged, err)
}

func (b *bolt) PutCosignatures(_ context.Context, all []Cosignature) error {
	return b.db.Update(func(tx *bbolt.Tx) error { return putJSON(tx.Bucket(bucketMeta), keyCosignatures, all) })
}

func (b *bolt) Cosignatures(context.Context) ([]Cosignature, error) {
	all, err := getJSON[[]Cosignature](b.db, bucketMeta, keyCosignatures)
	return all, unless(ErrNotFound, err)
}

func (b *bolt) AddConflicts(_ context.Context, conflicts []Conflict) (kept []Conflict, err error) {
	err = b.db.Update(func(tx *bbolt.Tx) (err error) {
		records, seen := tx.Bucket(bucketConflicts), tx.Bucket(bucketConflictKeys)
		rooms := map[string]*room{}
		for _, c := range conflicts {
			group := c.PeerID + " " + c.Code + " "
			if rooms[group] == nil {
				rooms[group] = roomIn(seen, []byte(group))
			}
			key, size := append([]byte(group), c.Hash[:]...), len(c.Evidence)+len(c.Detail)+len(c.Subject)
			if seen.Get(key) != nil || !rooms[group].take(size) {
				continue
			}
			if c.ID, err = records.NextSequence(); err != nil {
				return err
			}
			if err := errors.Join(putJSON(records, indexKey(c.ID), c), seen.Put(key, indexKey(uint64(size)))); err != nil {
				return err
			}
			kept = append(kept, c)
		}
		if kept == nil {
			return errUnchanged
		}
		return nil
	})
	if err != nil {
		return nil, unless(errUnchanged, err)
	}
	return kept, nil
}

// room is what is left for the conflicts of one peer and code.
type room struct{ count, bytes int }

func roomIn(seen *bbolt.Bucket, group []byte) *room {
	r, c := &room{maxConflicts, maxConflictBytes}, seen.Cursor()
	for k, size := c.Seek(group); bytes.HasPrefix(k, group) && len(size) == 8; k, size = c.Next() {
		r.take(int(binary.BigEndian.Uint64(size)))
	}
	return r
}

func (r *room) take(size int) bool {
	if r.count <= 0 || r.bytes <= 0 {
		return false
	}
	r.count, r.bytes = r.count-1, r.bytes-size
	return true
}

func (b *bolt) Conflicts(_ context.Context, from uint64, limit int) (page []Conflict, next uint64, err error) {
	err = b.db.View(func(tx *bbolt.Tx) error {
		cursor, size := tx.Bucket(bucketConflicts).Cursor(), 0
		for k, v := cursor.Seek(indexKey(from)); k != nil; k, v = cursor.Next() {
			c, err := decodeJSON[Conflict](v)
			if err != nil || len(page) == limit || size >= maxPageBytes {
				next = c.ID
				return err
			}
			page, size = append(page, c), size+len(v)
		}
		return nil
	})
	return page, next, err
}

func unless(harmless, err error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

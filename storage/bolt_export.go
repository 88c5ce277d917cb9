package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"

	"go.etcd.io/bbolt"
	"golang.org/x/crypto/cryptobyte"
)

// A chunk is some records of one bucket, in the order of their keys:
//
//	chunk  = bucket record...
//	record = key length[4] value
//
// Each is read in a transaction of its own. One that stayed open for a slow
// reader would keep the file from growing, and so hold up every write.
const maxChunk = 1 << 20

// stateBuckets has the keys of conflicts before the conflicts, so that none is
// copied as known and yet left out.
var stateBuckets = [][]byte{bucketMeta, bucketTokens, bucketPeers, bucketCursors, bucketWitnessed, bucketConflictKeys, bucketConflicts}

func (b *bolt) ExportState(ctx context.Context) iter.Seq2[[]byte, error] {
	return b.export(ctx, stateBuckets, nil)
}

func (b *bolt) ExportJournal(ctx context.Context, size uint64) iter.Seq2[[]byte, error] {
	return b.export(ctx, [][]byte{bucketEvents, bucketEffects}, indexKey(size))
}

// export yields the journal's records below the key end, and checks them. If end
// is nil, it yields all of other buckets.
func (b *bolt) export(ctx context.Context, buckets [][]byte, end []byte) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for _, name := range buckets {
			for from := []byte{}; from != nil; {
				var chunk []byte
				err := b.view(func(tx *bbolt.Tx) (err error) {
					chunk, from, err = readChunk(tx, name, from, end)
					return cmp.Or(err, ctx.Err())
				})
				if !yield(chunk, err) || err != nil {
					return
				}
			}
		}
	}
}

func readChunk(tx *bbolt.Tx, name, from, end []byte) (chunk, next []byte, err error) {
	b := cryptobyte.NewBuilder(nil)
	addField(b, name)
	if bucket := tx.Bucket(name); bucket != nil {
		c := bucket.Cursor()
		for k, v := c.Seek(from); k != nil && (end == nil || bytes.Compare(k, end) < 0); k, v = c.Next() {
			if len(b.BytesOrPanic()) >= maxChunk {
				return b.BytesOrPanic(), bytes.Clone(k), nil
			}
			if end != nil {
				if _, ok := unseal(v); !ok {
					return nil, nil, damaged(binary.BigEndian.Uint64(k))
				}
			}
			addField(b, k)
			b.AddUint32(uint32(len(v)))
			b.AddBytes(v)
		}
	}
	return b.BytesOrPanic(), nil, nil
}

// ImportBolt creates a store's file from exported chunks. It checks only their
// form, and leaves the file behind if it fails.
func ImportBolt(path string, chunks iter.Seq2[[]byte, error]) (err error) {
	if _, err := os.Lstat(path); err == nil {
		return fmt.Errorf("%s exists already", path)
	}
	db, err := openFile(path, false)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	// Nothing uses the file until it is whole, so one sync at the end is enough.
	db.NoSync = true
	if err := db.Update(upgrade); err != nil {
		return err
	}
	for chunk, err := range chunks {
		if err == nil {
			err = db.Update(func(tx *bbolt.Tx) error { return writeChunk(tx, chunk) })
		}
		if err != nil {
			return err
		}
	}
	return db.Sync()
}

func writeChunk(tx *bbolt.Tx, chunk cryptobyte.String) error {
	var name, key, value []byte
	if !readField(&chunk, &name) {
		return errRecord
	}
	bucket, err := tx.CreateBucketIfNotExists(name)
	if err != nil {
		return err
	}
	for bucket.FillPercent = 1; !chunk.Empty(); {
		var length uint32
		if !readField(&chunk, &key) || !chunk.ReadUint32(&length) || !chunk.ReadBytes(&value, int(length)) {
			return errRecord
		}
		if err := bucket.Put(key, value); err != nil {
			return err
		}
	}
	if bytes.Equal(name, bucketConflicts) && len(key) == 8 {
		return bucket.SetSequence(binary.BigEndian.Uint64(key))
	}
	return nil
}

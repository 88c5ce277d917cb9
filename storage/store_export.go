package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"iter"

	"golang.org/x/crypto/cryptobyte"

	"github.com/fednode/fednode/internal/journalfile"
)

// A chunk is some records of one bucket, in the order of their keys:
//
//	chunk  = bucket record...
//	record = key length[4] value
//
// Each is read in a transaction of its own. One that stayed open for a slow
// reader would keep the file from growing, and so hold up every write.
const maxChunk = 1 << 20

// stateBuckets has disputes and the keys of conflicts before the conflicts, so that
// none is copied as known and yet left out.
var stateBuckets = [][]byte{
	bucketMeta, bucketTokens, bucketPeers, bucketCursors, bucketWitnessed, bucketDisputes, bucketConflictKeys, bucketConflicts,
}

func (s *store) ExportState(ctx context.Context) iter.Seq2[[]byte, error] {
	return s.export(ctx, stateBuckets, nil)
}

func (s *store) ExportJournal(ctx context.Context, size uint64) iter.Seq2[[]byte, error] {
	return s.export(ctx, [][]byte{bucketEvents, bucketEffects}, indexKey(size))
}

// export yields the journal's records below the key end, and checks them. If end
// is nil, it yields all of other buckets.
func (s *store) export(ctx context.Context, buckets [][]byte, end []byte) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for _, name := range buckets {
			for from := []byte{}; from != nil; {
				var chunk []byte
				err := s.view(ctx, func(tx txn) (err error) {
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

func readChunk(tx txn, name, from, end []byte) (chunk, next []byte, err error) {
	var damage error
	b := cryptobyte.NewBuilder(nil)
	journalfile.AddField(b, name)
	err = tx.scan(name, from, end, func(key, value []byte) bool {
		if len(b.BytesOrPanic()) >= maxChunk {
			next = bytes.Clone(key)
			return false
		}
		if _, ok := journalfile.Unseal(value); end != nil && !ok {
			damage = journalfile.DamagedAt(binary.BigEndian.Uint64(key))
			return false
		}
		journalfile.AddField(b, key)
		b.AddUint32(uint32(len(value)))
		b.AddBytes(value)
		return true
	})
	return b.BytesOrPanic(), next, cmp.Or(err, damage)
}

// writeChunk returns the chunk's bucket and its last key.
func writeChunk(tx txn, chunk cryptobyte.String) (bucket, key []byte, err error) {
	if !journalfile.ReadField(&chunk, &bucket) {
		return nil, nil, journalfile.ErrRecord
	}
	for err == nil && !chunk.Empty() {
		var value []byte
		var length uint32
		if !journalfile.ReadField(&chunk, &key) || !chunk.ReadUint32(&length) || !chunk.ReadBytes(&value, int(length)) {
			return nil, nil, journalfile.ErrRecord
		}
		err = tx.put(bucket, key, value)
	}
	return bucket, key, err
}

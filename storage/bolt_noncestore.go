package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/fednode/fednode/internal/journalfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/storage/ledger"
)

// bucketSlots is the file's only bucket, and its name includes the format version. A row
// is expiry[8] key[32] → value, so new rows are mostly added near the end, and expired
// rows are deleted from the start.
var bucketSlots = []byte("slots 1")

// A FileLedger is a nonce store ([ledger.Ledger]) in one bbolt file. It runs each swap in
// memory, and concurrent swaps share one commit.
type FileLedger struct {
	db     *bbolt.DB
	memory ledger.Memory

	// mu is held during a swap in memory, so that swaps join batches in the order they ran.
	mu      sync.Mutex
	commits batcher[ledger.Slot]
}

// OpenLedger opens or creates a nonce store, which only one process can have open at a
// time. It does not load values that have expired by now.
func OpenLedger(path string, now time.Time) (*FileLedger, error) {
	db, err := journalfile.OpenDB(path, false)
	if err != nil {
		return nil, err
	}
	l := &FileLedger{db: db}
	err = journalfile.Guard(func() error { return db.Update(func(tx *bbolt.Tx) error { return l.load(tx, now) }) })
	if err := cmp.Or(err, safefile.SyncDir(filepath.Dir(path))); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return l, nil
}

func rowOf(expires time.Time, key []byte) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(max(expires.UnixMilli(), 0))), key...)
}

func (l *FileLedger) load(tx *bbolt.Tx, now time.Time) error {
	if first, _ := tx.Cursor().First(); first != nil && !bytes.Equal(first, bucketSlots) {
		return errors.New("not a nonce store in a format that this fednode knows")
	}
	bucket, err := tx.CreateBucketIfNotExists(bucketSlots)
	if err != nil {
		return err
	}
	return eachSlot(bucket, now, func(slot ledger.Slot) error {
		return putSlots(context.Background(), &l.memory, now, slot)
	})
}

// eachSlot visits the rows that have not expired, in order of expiry. If a key has two
// rows, the one that expires later is visited last, and so wins.
func eachSlot(bucket *bbolt.Bucket, now time.Time, visit func(ledger.Slot) error) (err error) {
	c := bucket.Cursor()
	for row, value := c.Seek(rowOf(now, nil)); row != nil && err == nil; row, value = c.Next() {
		if len(row) != 8+len(ledger.Key{}) {
			return ErrDamaged
		}
		err = visit(ledger.Slot{Key: ledger.Key(row[8:]), Value: value, Expires: time.UnixMilli(int64(binary.BigEndian.Uint64(row)))})
	}
	return err
}

// Swap implements [ledger.Ledger]. If the commit fails, the new values stay in memory, so
// a nonce that was spent cannot be spent again.
func (l *FileLedger) Swap(ctx context.Context, now time.Time, keys []ledger.Key, decide ledger.Decider) error {
	l.mu.Lock()
	slots, err := swapIn(ctx, &l.memory, now, keys, decide)
	if err != nil || len(slots) == 0 {
		l.mu.Unlock()
		return err
	}
	wait := l.commits.join(slots...)
	l.mu.Unlock()
	return wait(func(batch []ledger.Slot) error { return l.commit(batch, now) })
}

func (l *FileLedger) commit(slots []ledger.Slot, now time.Time) error {
	err := l.db.Update(func(tx *bbolt.Tx) (err error) {
		bucket, end := tx.Bucket(bucketSlots), rowOf(now, nil)
		var expired [][]byte
		c := bucket.Cursor()
		for row, _ := c.First(); row != nil && bytes.Compare(row, end) < 0 && len(expired) < len(slots)+maxPurge; row, _ = c.Next() {
			expired = append(expired, row)
		}
		for _, row := range expired {
			err = cmp.Or(err, bucket.Delete(row))
		}
		for _, s := range slots {
			err = cmp.Or(err, bucket.Put(rowOf(s.Expires, s.Key[:]), s.Value))
		}
		return err
	})
	if err != nil {
		return refusal.Unavailable.Errorf("the store of nonces and sessions cannot be written: %w", err)
	}
	return nil
}

// CopyTo copies every value that has not expired into another nonce store.
func (l *FileLedger) CopyTo(ctx context.Context, other ledger.Ledger, now time.Time) error {
	var slots []ledger.Slot
	flush := func() error {
		defer func() { slots = nil }()
		return putSlots(ctx, other, now, slots...)
	}
	return l.db.View(func(tx *bbolt.Tx) error {
		err := eachSlot(tx.Bucket(bucketSlots), now, func(slot ledger.Slot) error {
			if slots = append(slots, slot); len(slots) < maxSlotRows {
				return nil
			}
			return flush()
		})
		return cmp.Or(err, flush())
	})
}

// Close waits for a commit in flight, and releases the file.
func (l *FileLedger) Close() error { return l.db.Close() }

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

// bucketSlots names the file's format too. A row is expiry[8] key[32] → value,
// so new rows mostly land near the end, and the expired leave from the start.
var bucketSlots = []byte("slots 1")

// A FileLedger is a [ledger.Ledger] in one bbolt file. It decides in memory, and
// the swaps that wait at the same time share a commit.
type FileLedger struct {
	db     *bbolt.DB
	memory ledger.Memory

	// mu is held through a swap in memory, so that batches have them in order.
	mu      sync.Mutex
	commits group[ledger.Slot]
}

// OpenLedger opens or creates a ledger, which one process can have at a time.
// What has expired by now is not read.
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
		return errors.New("not a ledger that this fednode knows")
	}
	bucket, err := tx.CreateBucketIfNotExists(bucketSlots)
	if err != nil {
		return err
	}
	return eachSlot(bucket, now, func(slot ledger.Slot) error {
		return putSlots(context.Background(), &l.memory, now, slot)
	})
}

// eachSlot goes in order, so that of two rows for one key the later stands.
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

// Swap implements [ledger.Ledger]. What a failed commit held stays spent.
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
		return refusal.Unavailable.Errorf("the ledger of nonces and sessions cannot be written: %w", err)
	}
	return nil
}

// CopyTo puts all that is live into another ledger.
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

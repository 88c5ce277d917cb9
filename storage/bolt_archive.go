package storage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"iter"

	"go.etcd.io/bbolt"

	"github.com/fednode/fednode/internal/journalfile"
)

// An Archive is a store's bbolt file, opened read-only. It can read a damaged file or one
// in an older format, builds no index, and never changes the file. Its methods work like
// those of a [Store]. It is safe for concurrent use.
type Archive struct {
	file  bolt
	store *store
}

// OpenArchive opens a store's file read-only. It fails if a node has the file open.
func OpenArchive(path string) (*Archive, error) {
	reader, err := journalfile.OpenReader(path)
	if err != nil {
		return nil, err
	}
	file := bolt{reader.DB()}
	return &Archive{file, &store{engine: file}}, nil
}

// Size returns the number of events, including damaged ones.
func (a *Archive) Size(context.Context) (size uint64, err error) {
	err = a.file.read(func(tx *bbolt.Tx) error {
		var damage []error
		for _, name := range [][]byte{bucketEvents, bucketEffects} {
			if err := checkBucket(tx, name); err != nil {
				damage = append(damage, err)
				continue
			}
			// Look at the last two keys, so that one damaged key cannot make the journal seem
			// longer.
			c, end := tx.Bucket(name).Cursor(), uint64(0)
			if last, _ := c.Last(); len(last) == 8 {
				end = min(binary.BigEndian.Uint64(last), maxItems) + 1
			}
			if before, _ := c.Prev(); len(before) == 8 {
				end = min(end, binary.BigEndian.Uint64(before)+2)
			}
			size = max(size, end)
		}
		if len(damage) == 2 {
			return damage[0]
		}
		return nil
	})
	return size, err
}

// Leaves returns all the leaves in the range [from, to).
func (a *Archive) Leaves(ctx context.Context, from, to uint64) ([][]byte, error) {
	return a.store.leaves(ctx, from, to)
}

// Events lists the events in the range [from, to). A missing event counts as damaged.
func (a *Archive) Events(from, to uint64) ([]Event, error) {
	return a.store.page(context.Background(), int(to-from), func(i int) uint64 { return from + uint64(i) })
}

// Effect returns the effect of the event with this index.
func (a *Archive) Effect(index uint64) (effect Effect, err error) {
	err = a.file.read(func(tx *bbolt.Tx) (err error) {
		effect, err = readEffect(boltTxn{tx}, index)
		return err
	})
	return effect, err
}

// Check verifies the records of the events in the range [from, to).
func (a *Archive) Check(ctx context.Context, from, to uint64) error {
	return a.store.Check(ctx, from, to)
}

// CheckState verifies the file's page structure, and the records of tokens, peers,
// cursors, conflicts and disputes.
func (a *Archive) CheckState() error {
	return a.file.read(func(tx *bbolt.Tx) error {
		if err := checkPages(tx); err != nil {
			return err
		}
		return cmp.Or(
			checkJSON[Token](tx, bucketTokens), checkJSON[Peer](tx, bucketPeers), checkJSON[Cursor](tx, bucketCursors),
			checkJSON[Conflict](tx, bucketConflicts), checkJSON[Dispute](tx, bucketDisputes),
		)
	})
}

func checkJSON[T jsonRecord](tx *bbolt.Tx, name []byte) error {
	bucket := tx.Bucket(name)
	if bucket == nil {
		return nil // a later format added this bucket
	}
	return bucket.ForEach(func(_, data []byte) error {
		_, err := decodeJSON[T](data)
		return err
	})
}

// Heads visits, as [Store.Heads] does, every entity that the first size events
// have touched. It builds their index to do so.
func (a *Archive) Heads(size uint64, visit func(entity, head [sha256.Size]byte)) error {
	var d delta
	x := newIndex()
	err := a.store.scan(context.Background(), bucketEffects, 0, size, func(record []byte) (ok bool) {
		if ok = d.decode(record); ok {
			x.add(&d)
		}
		return ok
	})
	if err == nil {
		x.heads(0, size, visit)
	}
	return err
}

// Identity returns the identity of the node that the store belongs to.
func (a *Archive) Identity(ctx context.Context) (Identity, error) { return a.store.Identity(ctx) }

// Tokens returns every token, oldest first.
func (a *Archive) Tokens(ctx context.Context) ([]Token, error) { return a.store.Tokens(ctx) }

// ExportState yields everything except the journal.
func (a *Archive) ExportState(ctx context.Context) iter.Seq2[[]byte, error] {
	err := a.file.read(func(tx *bbolt.Tx) (err error) {
		for _, name := range stateBuckets {
			err = cmp.Or(err, checkBucket(tx, name))
		}
		return err
	})
	if err != nil {
		return func(yield func([]byte, error) bool) { yield(nil, err) }
	}
	return a.store.ExportState(ctx)
}

// ExportJournal yields the first size events.
func (a *Archive) ExportJournal(ctx context.Context, size uint64) iter.Seq2[[]byte, error] {
	return a.store.ExportJournal(ctx, size)
}

// Close releases the file.
func (a *Archive) Close() error { return a.store.Close() }

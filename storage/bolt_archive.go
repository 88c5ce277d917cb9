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

// An Archive is a store's file, opened only to be read, however damaged it is.
// It keeps no index and changes nothing, whatever the file's format. Its
// methods are as those of a [Store]. It is safe for concurrent use.
type Archive struct {
	file  bolt
	store *store
}

// OpenArchive refuses a file that a node has open.
func OpenArchive(path string) (*Archive, error) {
	reader, err := journalfile.OpenReader(path)
	if err != nil {
		return nil, err
	}
	file := bolt{reader.DB()}
	return &Archive{file, &store{engine: file}}, nil
}

// Size returns the number of events, sound or not.
func (a *Archive) Size(context.Context) (size uint64, err error) {
	err = a.file.read(func(tx *bbolt.Tx) error {
		var damage []error
		for _, name := range [][]byte{bucketEvents, bucketEffects} {
			if err := checkBucket(tx, name); err != nil {
				damage = append(damage, err)
				continue
			}
			// Of the last two keys, one that is damaged must not make the journal longer.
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

// Leaves returns all the leaves from index from up to, but without, to.
func (a *Archive) Leaves(ctx context.Context, from, to uint64) ([][]byte, error) {
	return a.store.leaves(ctx, from, to)
}

// Events lists the events from index from up to, but without, to. One that is
// missing counts as damaged.
func (a *Archive) Events(from, to uint64) ([]Event, error) {
	return a.store.page(context.Background(), int(to-from), func(i int) uint64 { return from + uint64(i) })
}

// Effect returns that of one event.
func (a *Archive) Effect(index uint64) (effect Effect, err error) {
	err = a.file.read(func(tx *bbolt.Tx) (err error) {
		effect, err = readEffect(boltTxn{tx}, index)
		return err
	})
	return effect, err
}

// Check checks the records of these events.
func (a *Archive) Check(ctx context.Context, from, to uint64) error {
	return a.store.Check(ctx, from, to)
}

// CheckState checks the file's structure, and the records beside the journal.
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
		return nil // it came with a later format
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

// Identity returns that of the node whose store it is.
func (a *Archive) Identity(ctx context.Context) (Identity, error) { return a.store.Identity(ctx) }

// Tokens returns every token, oldest first.
func (a *Archive) Tokens(ctx context.Context) ([]Token, error) { return a.store.Tokens(ctx) }

// ExportState yields all but the journal.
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

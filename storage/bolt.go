package storage

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/fednode/fednode/internal/safefile"
)

// format is the version of the layout below. Any change to what is stored
// needs a new version and a migration from this one.
const format = 4

var (
	bucketMeta    = []byte("meta")    // keyFormat, keyIdentity, keyCosignatures
	bucketEvents  = []byte("events")  // index → event
	bucketEffects = []byte("effects") // index → effect
	bucketTokens  = []byte("tokens")  // hash → token

	// These came with format 2.
	bucketPeers        = []byte("peers")         // id → peer
	bucketCursors      = []byte("cursors")       // hash of a vkey → cursor
	bucketWitnessed    = []byte("witnessed")     // hash of an origin → checkpoint
	bucketConflicts    = []byte("conflicts")     // id → conflict
	bucketConflictKeys = []byte("conflict keys") // peer, code and hash → size

	keyFormat       = []byte("format")
	keyIdentity     = []byte("identity")
	keyCosignatures = []byte("cosignatures")
)

// bolt journals only at the end of two buckets, because random writes are what
// slows a B-tree down as it grows. Its index lives in memory, and is rebuilt
// from the effects at each start.
type bolt struct {
	db *bbolt.DB

	updateMu sync.Mutex // held through an update, to the last change of the index
	indexMu  sync.RWMutex
	index    *index

	directory directory
	// tokens holds those that have been asked for, as each write asks.
	tokensMu sync.RWMutex
	tokens   map[[sha256.Size]byte]Token
}

// OpenBolt opens or creates a store in one bbolt file. It refuses a file that
// another process has open, and one in a newer format.
func OpenBolt(path string) (Store, error) {
	db, err := openFile(path, false)
	if err != nil {
		return nil, err
	}
	b := &bolt{db: db, index: newIndex(), tokens: map[[sha256.Size]byte]Token{}}
	// A process that was killed may have left a commit that is not yet on disk.
	if err = errors.Join(db.Sync(), safefile.SyncDir(filepath.Dir(path))); err == nil {
		err = b.start()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return b, nil
}

func openFile(path string, readOnly bool) (db *bbolt.DB, err error) {
	err = guard(func() (err error) {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Millisecond, FreelistType: bbolt.FreelistMapType, ReadOnly: readOnly})
		return err
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%s is in use by another process", path)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return db, nil
}

// start reads the file, and upgrades it only once it has proved sound.
func (b *bolt) start() error {
	var version int
	err := b.view(func(tx *bbolt.Tx) (err error) {
		if version, err = formatOf(tx); err != nil || version == 0 {
			return err
		}
		return b.load(tx)
	})
	if err != nil || version == format {
		return err
	}
	return b.db.Update(upgrade)
}

// formatOf returns zero for a new file.
func formatOf(tx *bbolt.Tx) (version int, err error) {
	if first, _ := tx.Cursor().First(); first == nil {
		return 0, nil
	}
	if meta := tx.Bucket(bucketMeta); meta != nil {
		version, _ = strconv.Atoi(string(meta.Get(keyFormat)))
	}
	switch {
	case version > format:
		return 0, fmt.Errorf("the store has format %d and this fednode knows only up to %d; upgrade fednode", version, format)
	case version < 1:
		return 0, errors.New("not a fednode store")
	}
	return version, nil
}

// upgrade brings a new file, or one in an older format, to the present one.
// Each format differs from the last only in what it adds: 2 has more buckets,
// 3 more flags in an effect, and 4 its topics.
func upgrade(tx *bbolt.Tx) error {
	for _, name := range [][]byte{
		bucketMeta, bucketEvents, bucketEffects, bucketTokens,
		bucketPeers, bucketCursors, bucketWitnessed, bucketConflicts, bucketConflictKeys,
	} {
		if _, err := tx.CreateBucketIfNotExists(name); err != nil {
			return err
		}
	}
	return tx.Bucket(bucketMeta).Put(keyFormat, []byte(strconv.Itoa(format)))
}

func (b *bolt) load(tx *bbolt.Tx) error {
	var d delta
	c := tx.Bucket(bucketEffects).Cursor()
	for k, v := c.First(); k != nil; k, v = c.Next() {
		if at := b.index.size(); !d.decode(v) || len(k) != 8 || binary.BigEndian.Uint64(k) != at {
			return damaged(at)
		}
		b.index.add(&d)
	}
	if last, _ := tx.Bucket(bucketEvents).Cursor().Last(); last != nil && string(last) != string(indexKey(b.index.size()-1)) {
		return damaged(b.index.size())
	}
	return nil
}

func (b *bolt) Update(ctx context.Context, fn func(Tx) error) error {
	b.updateMu.Lock()
	defer b.updateMu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	raw, err := b.db.Begin(true)
	if err != nil {
		return err
	}
	defer raw.Rollback() //nolint:errcheck // it fails only after a commit
	tx, err := newBoltTx(raw, b.index)
	if err == nil {
		err = fn(tx)
	}
	if err != nil || len(tx.appended) == 0 {
		return err
	}
	if err := raw.Commit(); err != nil {
		return err
	}
	b.indexMu.Lock()
	defer b.indexMu.Unlock()
	var d delta
	for _, record := range tx.appended {
		d.decode(record) // it has just been encoded
		b.index.add(&d)
	}
	return nil
}

func (b *bolt) Close() error { return b.db.Close() }

func (b *bolt) sealed() {}

func indexKey(index uint64) []byte { return binary.BigEndian.AppendUint64(nil, index) }

func damaged(index uint64) error {
	return fmt.Errorf("the journal is %w at event %d", ErrDamaged, index)
}

func (b *bolt) view(read func(*bbolt.Tx) error) error {
	return guard(func() error { return b.db.View(read) })
}

// guard turns into an error the panic, or the fault, with which bbolt meets a
// page that is damaged.
func guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the file's structure is %w: %v", ErrDamaged, cause)
		}
	}()
	return read()
}

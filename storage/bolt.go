package storage

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/fednode/fednode/internal/safefile"
)

// format is the version of the layout below. Any change to what is stored
// needs a new version and a migration from this one.
const format = 5

type bolt struct{ db *bbolt.DB }

// OpenBolt opens or creates a store in one bbolt file. It refuses a file that
// another process has open, and one in a newer format.
func OpenBolt(path string) (Store, error) {
	db, err := openFile(path, false)
	if err != nil {
		return nil, err
	}
	s := newStore(bolt{db})
	// A process that was killed may have left a commit that is not yet on disk.
	if err = errors.Join(db.Sync(), safefile.SyncDir(filepath.Dir(path))); err == nil {
		err = bolt{db}.start(s.index)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return s, nil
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
func (b bolt) start(x *index) error {
	var version int
	err := b.read(func(tx *bbolt.Tx) (err error) {
		if version, err = formatOf(tx); err != nil || version == 0 {
			return err
		}
		return load(tx, x)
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
// 3 more flags in an effect, 4 its topics, and 5 its extensions and the disputes.
func upgrade(tx *bbolt.Tx) error {
	for _, name := range [][]byte{
		bucketMeta, bucketEvents, bucketEffects, bucketTokens,
		bucketPeers, bucketCursors, bucketWitnessed, bucketConflicts, bucketConflictKeys, bucketDisputes,
	} {
		if _, err := tx.CreateBucketIfNotExists(name); err != nil {
			return err
		}
	}
	return tx.Bucket(bucketMeta).Put(keyFormat, []byte(strconv.Itoa(format)))
}

func load(tx *bbolt.Tx, x *index) error {
	var d delta
	c := tx.Bucket(bucketEffects).Cursor()
	for k, v := c.First(); k != nil; k, v = c.Next() {
		if at := x.size(); !d.decode(v) || len(k) != 8 || binary.BigEndian.Uint64(k) != at {
			return damaged(at)
		}
		x.add(&d)
	}
	if last, _ := tx.Bucket(bucketEvents).Cursor().Last(); last != nil && string(last) != string(indexKey(x.size()-1)) {
		return damaged(x.size())
	}
	return nil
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
			err = db.Update(func(tx *bbolt.Tx) error {
				bucket, last, err := writeChunk(boltTxn{tx}, chunk)
				if err == nil && bytes.Equal(bucket, bucketConflicts) && len(last) == 8 {
					return tx.Bucket(bucket).SetSequence(binary.BigEndian.Uint64(last))
				}
				return err
			})
		}
		if err != nil {
			return err
		}
	}
	return db.Sync()
}

func (b bolt) read(read func(*bbolt.Tx) error) error {
	return guard(func() error { return b.db.View(read) })
}

func (b bolt) view(_ context.Context, read func(txn) error) error {
	return b.read(func(tx *bbolt.Tx) error { return read(boltTxn{tx}) })
}

func (b bolt) update(_ context.Context, write func(txn) error) error {
	return b.db.Update(func(tx *bbolt.Tx) error { return write(boltTxn{tx}) })
}

func (b bolt) close() error { return b.db.Close() }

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

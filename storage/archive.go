package storage

import (
	"errors"
	"fmt"
	"runtime/debug"

	"go.etcd.io/bbolt"
)

// An Archive is a store's file, opened only to read its events. It builds no
// index and changes nothing, whatever the file's format. It is safe for
// concurrent use.
type Archive struct{ bolt bolt }

// OpenArchive refuses a file that a node has open.
func OpenArchive(path string) (*Archive, error) {
	db, err := openFile(path, true)
	if err != nil {
		return nil, err
	}
	err = guard(func() error {
		return db.View(func(tx *bbolt.Tx) error {
			version, err := formatOf(tx)
			if err == nil && (version == 0 || tx.Bucket(bucketEvents) == nil) {
				err = errors.New("not a fednode store")
			}
			return err
		})
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	return &Archive{bolt{db: db}}, nil
}

// Events lists the events from index from up to, but without, to, as
// [Store.Events] does. One that is missing counts as damaged.
func (a *Archive) Events(from, to uint64) (events []Event, err error) {
	err = guard(func() (err error) {
		events, err = a.bolt.page(int(to-from), func(i int) uint64 { return from + uint64(i) })
		return err
	})
	return events, err
}

// Close releases the file.
func (a *Archive) Close() error { return a.bolt.Close() }

// guard turns into an error the panic, or the fault, with which bbolt meets a
// page that is damaged.
func guard(read func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the file's structure is damaged: %v", cause)
		}
	}()
	return read()
}

package storage

import (
	"context"
	"errors"

	"github.com/fednode/fednode/internal/journalfile"
)

var (
	bucketMeta    = journalfile.BucketMeta    // keyFormat, keyIdentity, keyCosignatures
	bucketEvents  = journalfile.BucketEvents  // index → event
	bucketEffects = journalfile.BucketEffects // index → effect
	bucketTokens  = []byte("tokens")          // hash → token

	// These came with format 2.
	bucketPeers        = []byte("peers")         // id → peer
	bucketCursors      = []byte("cursors")       // hash of a vkey → cursor
	bucketWitnessed    = []byte("witnessed")     // hash of an origin → checkpoint
	bucketConflicts    = []byte("conflicts")     // id → conflict
	bucketConflictKeys = []byte("conflict keys") // peer, code and hash → size, and since format 5 the id

	// This came with format 5.
	bucketDisputes = []byte("disputes") // hash of a subject, kind and peer → dispute

	keyFormat       = journalfile.KeyFormat
	keyIdentity     = []byte("identity")
	keyCosignatures = []byte("cosignatures")
)

// An engine keeps records in buckets, in the order of their keys. It is all that
// bbolt and MySQL do differently.
type engine interface {
	// view gives read a txn that it must not write to.
	view(ctx context.Context, read func(txn) error) error
	// update runs write alone among the updates of every process, and stores all that
	// it has written if it returns nil.
	update(ctx context.Context, write func(txn) error) error
	close() error
}

// A txn lends its values, which must not be changed, nor kept past its end.
type txn interface {
	// get returns nil for no record.
	get(bucket, key []byte) ([]byte, error)
	// scan visits the records from a key on, and below end unless that is nil, until
	// visit returns false. visit must not use the txn.
	scan(bucket, from, end []byte, visit func(key, value []byte) bool) error
	put(bucket, key, value []byte) error
	delete(bucket, key []byte) error
	// nextID returns a number above all that a bucket has had as keys.
	nextID(bucket []byte) (uint64, error)

	// align makes an index and the journal end at the same event.
	align(s *store) error
	term() Term
}

// errUnchanged abandons an update that has nothing to write, and so spares
// the disk a sync.
var errUnchanged = errors.New("nothing to write")

func unless(harmless, err error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

func indexKey(index uint64) []byte { return journalfile.IndexKey(index) }

func isJournal(bucket []byte) bool {
	return string(bucket) == string(bucketEvents) || string(bucket) == string(bucketEffects)
}

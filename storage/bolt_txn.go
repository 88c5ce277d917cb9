package storage

import (
	"bytes"
	"fmt"

	"go.etcd.io/bbolt"
)

// A boltTxn is a [txn] on bbolt. It reads a missing bucket as empty, because a file in an
// older format lacks the buckets that later formats added.
type boltTxn struct{ *bbolt.Tx }

func (t boltTxn) get(name, key []byte) ([]byte, error) {
	if bucket := t.Bucket(name); bucket != nil {
		return bucket.Get(key), nil
	}
	return nil, nil
}

func (t boltTxn) scan(name, from, end []byte, visit func(key, value []byte) bool) error {
	if bucket := t.Bucket(name); bucket != nil {
		c := bucket.Cursor()
		for k, v := c.Seek(from); k != nil && (end == nil || bytes.Compare(k, end) < 0) && visit(k, v); {
			k, v = c.Next()
		}
	}
	return nil
}

func (t boltTxn) put(name, key, value []byte) error {
	bucket := t.Bucket(name)
	if bucket == nil {
		return fmt.Errorf("there is no bucket %.40q", name)
	}
	if isJournal(name) {
		bucket.FillPercent = 1
	}
	return bucket.Put(key, value)
}

func (t boltTxn) delete(bucket, key []byte) error      { return t.Bucket(bucket).Delete(key) }
func (t boltTxn) nextID(bucket []byte) (uint64, error) { return t.Bucket(bucket).NextSequence() }
func (t boltTxn) term() Term                           { return 0 }

// align deletes any events that a commit stored even though it reported failure. They
// never reached the index, so no reader has seen them.
func (t boltTxn) align(s *store) error {
	for _, name := range [][]byte{bucketEvents, bucketEffects} {
		for bucket, i := t.Bucket(name), s.index.size(); bucket.Get(indexKey(i)) != nil; i++ {
			if err := bucket.Delete(indexKey(i)); err != nil {
				return err
			}
		}
	}
	return nil
}

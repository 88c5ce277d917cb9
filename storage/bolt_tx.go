package storage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/fednode/fednode/rotation"
)

// A boltTx lays its own appends over the index, which changes only once they
// are committed. It reads the index without a lock, as no one else writes it.
type boltTx struct {
	raw   *bbolt.Tx
	index *index

	appended  []appended
	documents map[[sha256.Size]byte]bool
	holders   map[string]string   // entity → authority, or "" once released
	events    map[string][]uint64 // authority → its events
}

type appended struct {
	hash   [sha256.Size]byte
	effect Effect
}

func newBoltTx(raw *bbolt.Tx, index *index) (*boltTx, error) {
	for _, name := range [][]byte{bucketEvents, bucketEffects} {
		bucket := raw.Bucket(name)
		bucket.FillPercent = 1
		// A commit that reported failure may have left events behind. No one has
		// seen them, so they make way.
		for i := index.size(); bucket.Get(indexKey(i)) != nil; i++ {
			if err := bucket.Delete(indexKey(i)); err != nil {
				return nil, err
			}
		}
	}
	return &boltTx{raw: raw, index: index, documents: map[[sha256.Size]byte]bool{}, holders: map[string]string{}, events: map[string][]uint64{}}, nil
}

func (tx *boltTx) Size() uint64 { return tx.index.size() + uint64(len(tx.appended)) }

func (tx *boltTx) Holder(entity string) (string, error) {
	uri, changed := tx.holders[entity]
	if !changed {
		if a := tx.index.holder(tx.index.size(), entity); a != nil {
			uri = a.uri
		}
	}
	if uri == "" {
		return "", ErrNotFound
	}
	return uri, nil
}

func (tx *boltTx) Authority(uri string) (Event, rotation.History, error) {
	var events, keyed []uint64
	if id, ok := tx.index.find(uri); ok {
		events, keyed = tx.index.authorities[id].events, tx.index.authorities[id].keyed
	}
	if own := tx.events[uri]; own != nil {
		events, keyed = own, slices.Concat(keyed, own)
	}
	if len(events) == 0 {
		return Event{}, nil, ErrNotFound
	}
	event, err := readEvent(tx.raw, events[len(events)-1])
	if err != nil {
		return Event{}, nil, err
	}
	keys, err := readKeys(tx.raw, keyed)
	return event, keys, err
}

func (tx *boltTx) HasDocument(hash [sha256.Size]byte) (bool, error) {
	_, committed := tx.index.documents[hash]
	return committed || tx.documents[hash], nil
}

func (tx *boltTx) Append(e Event, effect Effect) error {
	if e.Index != tx.Size() {
		return fmt.Errorf("event %d appended to a journal of size %d", e.Index, tx.Size())
	}
	key := indexKey(e.Index)
	err := errors.Join(
		tx.raw.Bucket(bucketEvents).Put(key, encodeEvent(e)),
		tx.raw.Bucket(bucketEffects).Put(key, encodeEffect(e.Hash, effect)))
	if err != nil {
		return err
	}
	tx.appended = append(tx.appended, appended{e.Hash, effect})
	tx.documents[e.Hash] = true
	if effect.Authority != "" {
		tx.events[effect.Authority] = append(tx.events[effect.Authority], e.Index)
	}
	for _, entity := range effect.Claimed {
		tx.holders[entity] = effect.Authority
	}
	for _, entity := range effect.Released {
		tx.holders[entity] = ""
	}
	return nil
}

func (tx *boltTx) sealed() {}

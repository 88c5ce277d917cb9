package storage

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/fednode/fednode/internal/ijson"
)

func (b *bolt) Identity(context.Context) (Identity, error) {
	return getJSON[Identity](b.db, bucketMeta, keyIdentity)
}

func (b *bolt) SetIdentity(_ context.Context, id Identity) error {
	return b.db.Update(func(tx *bbolt.Tx) error {
		if tx.Bucket(bucketMeta).Get(keyIdentity) != nil {
			return errors.New("the store already belongs to a node")
		}
		return putJSON(tx.Bucket(bucketMeta), keyIdentity, id)
	})
}

func (b *bolt) SetLogKey(_ context.Context, vkey string) error {
	return b.db.Update(func(tx *bbolt.Tx) error {
		meta := tx.Bucket(bucketMeta)
		id, err := decodeJSON[Identity](meta.Get(keyIdentity))
		if err != nil {
			return err
		}
		id.VKey = vkey
		return errors.Join(putJSON(meta, keyIdentity, id), meta.Delete(keyCosignatures))
	})
}

func (b *bolt) Probe(context.Context) error {
	// If a crash leaves the record behind, nothing reads it.
	key := []byte("probe")
	if err := b.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(bucketMeta).Put(key, make([]byte, 1<<20)) }); err != nil {
		return err
	}
	return b.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(bucketMeta).Delete(key) })
}

func (b *bolt) PutToken(_ context.Context, t Token) error {
	b.tokensMu.Lock()
	defer b.tokensMu.Unlock()
	delete(b.tokens, t.Hash)
	return b.db.Update(func(tx *bbolt.Tx) error { return putJSON(tx.Bucket(bucketTokens), t.Hash[:], t) })
}

func (b *bolt) Token(_ context.Context, hash [sha256.Size]byte) (Token, error) {
	b.tokensMu.RLock()
	t, ok := b.tokens[hash]
	b.tokensMu.RUnlock()
	if ok {
		return t, nil
	}
	// A stranger's guess is not to hold up those who have a token.
	if _, err := getJSON[Token](b.db, bucketTokens, hash[:]); err != nil {
		return Token{}, err
	}
	b.tokensMu.Lock()
	defer b.tokensMu.Unlock()
	t, err := getJSON[Token](b.db, bucketTokens, hash[:])
	if err == nil {
		b.tokens[hash] = t
	}
	return t, err
}

func (b *bolt) Tokens(context.Context) ([]Token, error) {
	tokens, err := allJSON[Token](b.db, bucketTokens)
	slices.SortStableFunc(tokens, func(a, b Token) int { return a.Created.Compare(b.Created) })
	return tokens, err
}

// A jsonRecord is anything stored beside the journal.
type jsonRecord interface {
	Identity | Token | Peer | Cursor | Conflict | []Cosignature
}

func allJSON[T jsonRecord](db *bbolt.DB, bucket []byte) (values []T, err error) {
	err = db.View(func(tx *bbolt.Tx) error {
		return tx.Bucket(bucket).ForEach(func(_, data []byte) error {
			value, err := decodeJSON[T](data)
			values = append(values, value)
			return err
		})
	})
	return values, err
}

func getJSON[T jsonRecord](db *bbolt.DB, bucket, key []byte) (value T, err error) {
	err = db.View(func(tx *bbolt.Tx) (err error) {
		value, err = decodeJSON[T](tx.Bucket(bucket).Get(key))
		return err
	})
	return value, err
}

func decodeJSON[T jsonRecord](data []byte) (value T, err error) {
	if data == nil {
		return value, ErrNotFound
	}
	if ijson.Unmarshal(data, &value) != nil {
		return value, fmt.Errorf("a stored %T is %w; restore the journal from a backup", value, ErrDamaged)
	}
	return value, nil
}

func putJSON[T jsonRecord](bucket *bbolt.Bucket, key []byte, value T) error {
	data, err := ijson.Marshal(value)
	if err != nil {
		return err
	}
	return bucket.Put(key, data)
}

package storage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"sync"
)

// store implements [Store] on any engine. Journalling an event only appends to two
// buckets, because random writes slow a B-tree down as it grows. The index lives in
// memory, and is rebuilt from the effects at each start.
type store struct {
	engine

	growMu  sync.Mutex // held from reading or writing new events until they are in the index
	indexMu sync.RWMutex
	index   *index

	directory directory
	// tokens caches the tokens that have been looked up, because every write request needs
	// one.
	tokensMu sync.RWMutex
	tokens   map[[sha256.Size]byte]Token
}

func newStore(e engine) *store {
	return &store{engine: e, index: newIndex(), tokens: map[[sha256.Size]byte]Token{}}
}

func (s *store) Update(ctx context.Context, fn func(Tx) error) error {
	var tx *journalTx
	defer func() {
		if tx != nil {
			s.growMu.Unlock()
		}
	}()
	err := s.update(ctx, func(raw txn) error {
		// Lock only inside the transaction, so that waiting for another process blocks no
		// reader in this one.
		s.growMu.Lock()
		tx = newJournalTx(raw, s.index)
		if err := cmp.Or(ctx.Err(), raw.align(s)); err != nil {
			return err
		}
		if err := fn(tx); err != nil || len(tx.appended) > 0 {
			return err
		}
		return errUnchanged
	})
	if err != nil {
		return unless(errUnchanged, err)
	}
	s.grow(tx.appended)
	return nil
}

// grow adds the records of effects, which must be valid, to the index. growMu must be
// held.
func (s *store) grow(effects [][]byte) {
	s.indexMu.Lock()
	defer s.indexMu.Unlock()
	var d delta
	for _, record := range effects {
		d.decode(record)
		s.index.add(&d)
	}
}

func (s *store) Close() error { return s.close() }

func (s *store) sealed() {}

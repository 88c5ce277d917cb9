package storage

import (
	"cmp"
	"context"
	"crypto/sha256"
	"sync"
)

// store is a [Store] on any engine. It journals only at the end of two buckets,
// because random writes are what slows a B-tree down as it grows. Its index lives
// in memory, and is rebuilt from the effects at each start.
type store struct {
	engine

	growMu  sync.Mutex // held by whoever is to add to the index, until that is done
	indexMu sync.RWMutex
	index   *index

	directory directory
	// tokens holds those that have been asked for, as each write asks.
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
		// Only now, so that a wait for another process holds up no reader of this one.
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

// grow adds sound effects to the index. growMu must be held.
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

package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
)

func (s *store) PutPeer(ctx context.Context, p Peer) error {
	return s.update(ctx, func(tx txn) error { return putJSON(tx, bucketPeers, []byte(p.ID), p) })
}

func (s *store) DeletePeer(ctx context.Context, id string) error {
	return s.update(ctx, func(tx txn) error { return tx.delete(bucketPeers, []byte(id)) })
}

func (s *store) Peers(ctx context.Context) ([]Peer, error) { return allJSON[Peer](ctx, s, bucketPeers) }

// nameKey hashes a name that a peer chose, as bbolt limits a key's length.
func nameKey(name string) []byte {
	key := entityKey(name)
	return key[:]
}

func (s *store) PutCursor(ctx context.Context, c Cursor) error {
	return s.update(ctx, func(tx txn) error { return putJSON(tx, bucketCursors, nameKey(c.VKey), c) })
}

func (s *store) Cursor(ctx context.Context, vkey string) (Cursor, error) {
	return getJSON[Cursor](ctx, s, bucketCursors, nameKey(vkey))
}

func (s *store) Witnessed(ctx context.Context, origin string) (checkpoint string, err error) {
	err = s.view(ctx, func(tx txn) error {
		stored, err := tx.get(bucketWitnessed, nameKey(origin))
		checkpoint = string(stored)
		return err
	})
	return checkpoint, err
}

func (s *store) SwapWitnessed(ctx context.Context, origin, old, next string) (bool, error) {
	err := s.update(ctx, func(tx txn) error {
		if stored, err := tx.get(bucketWitnessed, nameKey(origin)); err != nil || string(stored) != old {
			return cmp.Or(err, errUnchanged)
		}
		return tx.put(bucketWitnessed, nameKey(origin), []byte(next))
	})
	return err == nil, unless(errUnchanged, err)
}

func (s *store) PutCosignatures(ctx context.Context, all []Cosignature) error {
	return s.update(ctx, func(tx txn) error { return putJSON(tx, bucketMeta, keyCosignatures, all) })
}

func (s *store) Cosignatures(ctx context.Context) ([]Cosignature, error) {
	all, err := getJSON[[]Cosignature](ctx, s, bucketMeta, keyCosignatures)
	return all, unless(ErrNotFound, err)
}

func (s *store) AddConflicts(ctx context.Context, conflicts []Conflict) (kept []Conflict, err error) {
	err = s.update(ctx, func(tx txn) (err error) {
		rooms := map[string]*room{}
		for _, c := range conflicts {
			group := c.PeerID + " " + c.Code + " "
			if rooms[group] == nil {
				if rooms[group], err = roomIn(tx, []byte(group)); err != nil {
					return err
				}
			}
			key, size := append([]byte(group), c.Hash[:]...), len(c.Evidence)+len(c.Detail)+len(c.Subject)
			if seen, err := tx.get(bucketConflictKeys, key); err != nil {
				return err
			} else if seen != nil || !rooms[group].take(size) {
				continue
			}
			if c.ID, err = tx.nextID(bucketConflicts); err != nil {
				return err
			}
			if err := errors.Join(putJSON(tx, bucketConflicts, indexKey(c.ID), c), tx.put(bucketConflictKeys, key, indexKey(uint64(size)))); err != nil {
				return err
			}
			kept = append(kept, c)
		}
		if kept == nil {
			return errUnchanged
		}
		return nil
	})
	if err != nil {
		return nil, unless(errUnchanged, err)
	}
	return kept, nil
}

// room is what is left for the conflicts of one peer and code.
type room struct{ count, bytes int }

func roomIn(tx txn, group []byte) (*room, error) {
	r := &room{maxConflicts, maxConflictBytes}
	return r, tx.scan(bucketConflictKeys, group, nil, func(key, size []byte) bool {
		return bytes.HasPrefix(key, group) && len(size) == 8 && r.take(int(binary.BigEndian.Uint64(size)))
	})
}

func (r *room) take(size int) bool {
	if r.count <= 0 || r.bytes <= 0 {
		return false
	}
	r.count, r.bytes = r.count-1, r.bytes-size
	return true
}

func (s *store) Conflicts(ctx context.Context, from uint64, limit int) (page []Conflict, next uint64, err error) {
	var damage error
	size := 0
	err = s.view(ctx, func(tx txn) error {
		return tx.scan(bucketConflicts, indexKey(from), nil, func(_, data []byte) bool {
			var c Conflict
			if c, damage = decodeJSON[Conflict](data); damage != nil || len(page) == limit || size >= maxPageBytes {
				next = c.ID
				return false
			}
			page, size = append(page, c), size+len(data)
			return true
		})
	})
	return page, next, cmp.Or(err, damage)
}

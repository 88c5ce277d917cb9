package storage

import (
	"cmp"
	"context"
)

func (s *store) PutPeer(ctx context.Context, p Peer) error {
	return s.update(ctx, func(tx txn) error { return putJSON(tx, bucketPeers, []byte(p.ID), p) })
}

func (s *store) DeletePeer(ctx context.Context, id string) error {
	return s.update(ctx, func(tx txn) error { return tx.delete(bucketPeers, []byte(id)) })
}

func (s *store) Peers(ctx context.Context) ([]Peer, error) { return allJSON[Peer](ctx, s, bucketPeers) }

// nameKey hashes a name that a peer chose, because bbolt limits the length of a key.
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

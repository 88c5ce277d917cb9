package storage

import (
	"context"
	"errors"
	"iter"
)

// An Import fills a database from another store. Between Begin and Finish, no process can
// open the database as a cluster, but another import can start over.
type Import struct {
	*Cluster
	id string
}

// OpenImport connects to a database as [OpenMySQL] does, but does not read the journal.
func OpenImport(ctx context.Context, dsn string) (*Import, error) {
	c, err := connect(ctx, dsn)
	if err != nil {
		return nil, err
	}
	return &Import{Cluster: c}, nil
}

// Begin marks the database as the target of the import with this id, and deletes whatever
// an unfinished import has left.
func (m *Import) Begin(ctx context.Context, id string) error {
	m.id = id
	matched, err := exec(ctx, m.db, `UPDATE fednode_head SET importing = ?, size = 0, signed = 0, checkpoint = NULL
		WHERE id = 0 AND (importing != '' OR size + state_version = 0)`, id)
	if err == nil && matched == 0 {
		return errors.New("the database already belongs to a node; use a new, empty database")
	}
	for _, table := range []string{"events", "effects", "state"} {
		for deleted := int64(1); err == nil && deleted > 0; {
			deleted, err = exec(ctx, m.db, "DELETE FROM fednode_"+table+" WHERE (SELECT importing FROM fednode_head) = ? LIMIT ?", id, lastPage)
		}
	}
	return err
}

// Add stores exported chunks.
func (m *Import) Add(ctx context.Context, chunks iter.Seq2[[]byte, error]) error {
	for chunk, err := range chunks {
		if err == nil {
			err = m.write(ctx, m.id, func(tx txn) error {
				_, _, err := writeChunk(tx, chunk)
				return err
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Leaves verifies and returns imported leaves. It bypasses the index, which does not cover
// them yet.
func (m *Import) Leaves(ctx context.Context, from, to uint64) ([][]byte, error) {
	if err := m.Check(ctx, from, to); err != nil {
		return nil, err
	}
	return m.store.leaves(ctx, from, to)
}

// Finish lets processes open a database that the import with this id has filled. It is
// idempotent.
func (m *Import) Finish(ctx context.Context, id string) error {
	matched, err := exec(ctx, m.db, `UPDATE fednode_head SET importing = '', imported = ?
		WHERE id = 0 AND (importing = ? OR importing = '' AND imported = ?)`, id, id, id)
	if err == nil && matched == 0 {
		return errors.New("this is not the database that the node was moved to, or another move has overwritten it since")
	}
	return err
}

package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/journalfile"
)

// group returns the key prefix of the conflicts that share a quota with c.
func (c Conflict) group() []byte {
	if c.Quota != "" {
		return fmt.Appendf(nil, "%s %s/%x ", c.PeerID, c.Code, nameKey(c.Quota))
	}
	return []byte(c.PeerID + " " + c.Code + " ")
}

func (c Conflict) key() []byte { return append(c.group(), c.Hash[:]...) }

func (c Conflict) size() int { return len(c.Evidence) + len(c.Detail) + len(c.Subject) }

// findConflict returns the id of the stored conflict that is the same as c, or zero.
func findConflict(tx txn, c Conflict) (uint64, error) {
	value, err := tx.get(bucketConflictKeys, c.key())
	if len(value) == 8 {
		if err := addConflictIDs(tx); err != nil {
			return 0, err
		}
		value, err = tx.get(bucketConflictKeys, c.key())
	}
	if len(value) != 16 {
		return 0, err
	}
	return binary.BigEndian.Uint64(value[8:]), nil
}

// addConflictIDs upgrades the records in bucketConflictKeys from before format 5, which
// contain a conflict's size but not its id.
func addConflictIDs(tx txn) error {
	values := map[string][]byte{}
	var damage error
	err := tx.scan(bucketConflicts, nil, nil, func(_, data []byte) bool {
		var c Conflict
		c, damage = decodeJSON[Conflict](data)
		values[string(c.key())] = c.sizeAndID()
		return damage == nil
	})
	if err = cmp.Or(err, damage); err != nil {
		return err
	}
	for key, value := range values {
		if err := tx.put(bucketConflictKeys, []byte(key), value); err != nil {
			return err
		}
	}
	return nil
}

func (c Conflict) sizeAndID() []byte {
	return slices.Concat(indexKey(uint64(c.size())), indexKey(c.ID))
}

// hasConflict reports whether c is already stored. It also looks under the key that c
// would have had before format 5, which had no [Conflict.Quota].
func hasConflict(tx txn, c Conflict) (bool, error) {
	value, err := tx.get(bucketConflictKeys, c.key())
	if value == nil && err == nil && c.Quota != "" {
		c.Quota = ""
		return hasConflict(tx, c)
	}
	return value != nil, err
}

func putConflict(tx txn, c Conflict) (id uint64, err error) {
	if c.ID, err = tx.nextID(bucketConflicts); err != nil {
		return 0, err
	}
	return c.ID, errors.Join(putJSON(tx, bucketConflicts, indexKey(c.ID), c), tx.put(bucketConflictKeys, c.key(), c.sizeAndID()))
}

func deleteConflict(tx txn, id uint64) error {
	c, err := readJSON[Conflict](tx, bucketConflicts, indexKey(id))
	if err != nil {
		return unless(ErrNotFound, err)
	}
	return errors.Join(tx.delete(bucketConflicts, indexKey(id)), tx.delete(bucketConflictKeys, c.key()))
}

func (s *store) AddConflicts(ctx context.Context, conflicts []Conflict) (kept []Conflict, err error) {
	err = s.update(ctx, func(tx txn) (err error) {
		rooms := map[string]*room{}
		for _, c := range conflicts {
			group := string(c.group())
			if rooms[group] == nil {
				if rooms[group], err = roomIn(tx, c.group()); err != nil {
					return err
				}
			}
			seen, err := hasConflict(tx, c)
			if err != nil {
				return err
			}
			if seen || !rooms[group].take(c.size()) {
				continue
			}
			if c.ID, err = putConflict(tx, c); err != nil {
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

// room is the quota that is left for one group of conflicts.
type room struct{ count, bytes int }

func roomIn(tx txn, group []byte) (*room, error) {
	r := &room{maxConflicts, maxConflictBytes}
	return r, tx.scan(bucketConflictKeys, group, nil, func(key, size []byte) bool {
		return bytes.HasPrefix(key, group) && len(size) >= 8 && r.take(int(binary.BigEndian.Uint64(size)))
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
			if c, damage = decodeJSON[Conflict](data); damage != nil || len(page) == limit || size >= journalfile.MaxPageBytes {
				next = c.ID
				return false
			}
			page, size = append(page, c), size+len(data)
			return true
		})
	})
	return page, next, cmp.Or(err, damage)
}

package storage

import (
	"context"
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/journalfile"
)

// errRewound means that the database lacks what it has had, as after a restore
// or a failover to a replica that was behind. Nothing more is read or written.
var errRewound = errors.New("the database has lost commits")

var errImporting = errors.New("a fednode migrate into the database has not finished; run it again")

type head struct {
	size         uint64
	batch        int64
	stateVersion uint64
	checkpoint   []byte
	term         Term
}

// A tip is the size of a journal, and the random number of the commit that ends it.
// The number tells that journal from one which was cut short and has grown again.
type tip struct {
	size  uint64
	batch int64
}

func (c *Cluster) readHead(ctx context.Context, q querier, wantImporting, lock string) (h head, err error) {
	var importing string
	var isReplica bool
	before := c.seen.Load()
	err = q.QueryRowContext(ctx, "SELECT size, batch, state_version, checkpoint, term, importing, @@read_only OR @@innodb_read_only FROM fednode_head WHERE id = 0 "+lock).
		Scan(&h.size, &h.batch, &h.stateVersion, &h.checkpoint, &h.term, &importing, &isReplica)
	switch {
	case err != nil:
		return h, unreachable(err)
	case isReplica:
		return h, unreachable(errors.New("the server is read-only, and may be behind"))
	case importing != wantImporting:
		return h, errImporting
	case h.stateVersion < before.stateVersion:
		c.rewound.CompareAndSwap(nil, new(fmt.Errorf("%w: tokens or peers have gone back", errRewound)))
	}
	return h, c.rewind()
}

func (c *Cluster) rewind() error {
	if err := c.rewound.Load(); err != nil {
		return *err
	}
	return nil
}

// Sync makes this process see all that any had committed when it was called. Calls at
// the same time share one query.
func (c *Cluster) Sync(ctx context.Context) error {
	return c.syncs.join()(func([]struct{}) error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), idleLimit)
		defer cancel()
		return c.sync(ctx)
	})
}

func (c *Cluster) sync(ctx context.Context) error {
	before := *c.tip.Load()
	h, err := c.readHead(ctx, c.db, "", "")
	if err == nil {
		err = c.checkTip(before, h)
	}
	if size, _ := c.Size(ctx); err == nil && size < h.size {
		c.store.growMu.Lock()
		err = c.catchUp(ctx, c.db, h)
		c.store.growMu.Unlock()
	}
	if err != nil {
		return err
	}
	if h.stateVersion != c.seen.Load().stateVersion {
		c.store.forgetTokens()
	}
	c.seen.Store(&h)
	return nil
}

// checkTip holds a head to a tip that was known before it was read.
func (c *Cluster) checkTip(known tip, h head) error {
	if h.size < known.size || h.size == known.size && h.batch != known.batch {
		c.rewound.CompareAndSwap(nil, new(fmt.Errorf("%w: it had %d events", errRewound, known.size)))
	}
	return c.rewind()
}

// catchUp adds what other processes have journalled. The store's growMu must be held.
func (c *Cluster) catchUp(ctx context.Context, q querier, h head) error {
	for known := *c.tip.Load(); known.size < h.size; known = *c.tip.Load() {
		var effects [][]byte
		var index uint64
		var record []byte
		var d delta
		// The first row is the last that is known, to see that it is still there.
		next, joint := known, tip{}
		err := eachRow(ctx, q, []any{&index, &next.batch, &record}, func() bool {
			if index+1 == known.size {
				joint = tip{known.size, next.batch}
			} else if index == next.size && d.decode(record) {
				effects, next.size = append(effects, record), next.size+1
			}
			return true
		}, "SELECT seq, batch, record FROM fednode_effects WHERE seq >= ? AND seq < ? ORDER BY seq", max(known.size, 1)-1, min(h.size, known.size+lastPage))
		if err == nil {
			err = c.checkTip(known, head{size: joint.size, batch: joint.batch})
		}
		if err == nil && next.size < min(h.size, known.size+lastPage) {
			err = journalfile.DamagedAt(next.size)
		}
		if err != nil {
			return err
		}
		c.store.grow(effects)
		c.tip.Store(&next)
	}
	return nil
}

// StateVersion changes when anything beside the journal has, as of the last sync.
func (c *Cluster) StateVersion() uint64 { return c.seen.Load().stateVersion }

// Checkpoint returns the newest that had been posted at the last sync, or nil. The
// journal that this process sees covers it.
func (c *Cluster) Checkpoint() []byte { return c.seen.Load().checkpoint }

// PostCheckpoint shows every process a checkpoint of this size, unless they have a larger.
func (c *Cluster) PostCheckpoint(ctx context.Context, size uint64, note []byte) error {
	_, err := exec(ctx, c.db, "UPDATE fednode_head SET signed = ?, checkpoint = ? WHERE id = 0 AND signed <= ? AND size >= ?", size, note, size, size)
	return err
}

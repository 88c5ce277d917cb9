package storage

import (
	"context"
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/journalfile"
)

// errRewound means that the database has lost data that this process has seen, as after a
// restore or a failover to a lagging replica. The process then stops reading and writing.
var errRewound = errors.New("the database has lost commits")

var errImporting = errors.New("a fednode migrate into the database has not finished; run it again")

// A head is the row of fednode_head. See [Cluster].
type head struct {
	size         uint64
	batch        int64
	stateVersion uint64
	checkpoint   []byte
	term         Term
}

// A tip is the size of a journal, and the random id of the commit that wrote its last
// event. The id detects a journal that was truncated and has since grown again.
type tip struct {
	size  uint64
	batch int64
}

func (c *Cluster) readHead(ctx context.Context, q querier, wantImporting, lock string) (h head, err error) {
	var importing string
	var isReplica bool
	before := c.seen.Load()
	err = q.QueryRowContext(ctx, `SELECT size, batch, state_version, checkpoint, term, importing, @@read_only OR @@innodb_read_only
		FROM fednode_head WHERE id = 0 `+lock).
		Scan(&h.size, &h.batch, &h.stateVersion, &h.checkpoint, &h.term, &importing, &isReplica)
	switch {
	case err != nil:
		return h, unreachable(err)
	case isReplica:
		return h, unreachable(errors.New("the server is read-only, and may be behind"))
	case importing != wantImporting:
		return h, errImporting
	case h.stateVersion < before.stateVersion:
		c.rewound.CompareAndSwap(nil, new(fmt.Errorf("%w: tokens or peers have reverted to an earlier state", errRewound)))
	}
	return h, c.rewindError()
}

func (c *Cluster) rewindError() error {
	if err := c.rewound.Load(); err != nil {
		return *err
	}
	return nil
}

// Sync makes this process see everything that any process had committed when Sync was
// called. Concurrent calls share one query.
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

// checkTip fails with errRewound if h is behind, or differs from, a tip that was known
// before h was read.
func (c *Cluster) checkTip(known tip, h head) error {
	if h.size < known.size || h.size == known.size && h.batch != known.batch {
		c.rewound.CompareAndSwap(nil, new(fmt.Errorf("%w: it had %d events", errRewound, known.size)))
	}
	return c.rewindError()
}

// catchUp indexes the events that other processes have journalled. The store's growMu must
// be held.
func (c *Cluster) catchUp(ctx context.Context, q querier, h head) error {
	for known := *c.tip.Load(); known.size < h.size; known = *c.tip.Load() {
		var effects [][]byte
		var index uint64
		var record []byte
		var d delta
		// The query starts at the last known event, to check that it is still there.
		next, overlap := known, tip{}
		err := eachRow(ctx, q, []any{&index, &next.batch, &record}, func() bool {
			if index+1 == known.size {
				overlap = tip{known.size, next.batch}
			} else if index == next.size && d.decode(record) {
				effects, next.size = append(effects, record), next.size+1
			}
			return true
		}, "SELECT seq, batch, record FROM fednode_effects WHERE seq >= ? AND seq < ? ORDER BY seq",
			max(known.size, 1)-1, min(h.size, known.size+lastPage))
		if err == nil {
			err = c.checkTip(known, head{size: overlap.size, batch: overlap.batch})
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

// StateVersion returns a number that changes whenever anything outside the journal, such
// as a token or a peer, changes. It is as of the last sync.
func (c *Cluster) StateVersion() uint64 { return c.seen.Load().stateVersion }

// Checkpoint returns the newest checkpoint that had been posted at the last sync, or nil.
// This process sees every event that the checkpoint covers.
func (c *Cluster) Checkpoint() []byte { return c.seen.Load().checkpoint }

// PostCheckpoint makes a checkpoint of this size visible to every process, unless a larger
// one has been posted.
func (c *Cluster) PostCheckpoint(ctx context.Context, size uint64, note []byte) error {
	_, err := exec(ctx, c.db, "UPDATE fednode_head SET signed = ?, checkpoint = ? WHERE id = 0 AND signed <= ? AND size >= ?",
		size, note, size, size)
	return err
}

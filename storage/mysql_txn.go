package storage

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/fednode/fednode/internal/journalfile"
)

const (
	// A scan reads pages that grow from firstPage rows to lastPage rows, so that a scan
	// which stops early has not fetched much more than it used.
	firstPage, lastPage = 32, 8192

	// maxStatement is the size at which an INSERT takes no more records. Even with the
	// record that crosses the limit, the statement fits in minPacket.
	maxStatement = 1 << 20
)

// sqlEngine is the [engine] of a store in MySQL.
type sqlEngine struct{ *Cluster }

func (e sqlEngine) view(ctx context.Context, read func(txn) error) error {
	return read(&sqlTxn{cluster: e.Cluster, ctx: ctx, q: e.db, head: head{size: math.MaxUint64}})
}

func (e sqlEngine) update(ctx context.Context, write func(txn) error) error {
	return e.write(ctx, "", write)
}

func (e sqlEngine) close() error { return e.db.Close() }

// write runs an update. importing is the id of the import that must be in progress, or ""
// if none may be.
func (c *Cluster) write(ctx context.Context, importing string, write func(txn) error) error {
	select {
	case c.writing <- struct{}{}:
		defer func() { <-c.writing }()
	case <-ctx.Done():
		return unreachable(ctx.Err())
	}
	t := &sqlTxn{cluster: c, ctx: ctx, batch: rand.Int64()}
	err := c.transact(ctx, func(tx *sql.Tx) (err error) {
		t.q = tx
		if t.head, err = c.readHead(ctx, tx, importing, "FOR UPDATE"); err != nil {
			return err
		}
		if term := TermOf(ctx); term != 0 && term != t.head.term {
			return ErrDeposed
		}
		if err := write(t); err != nil {
			return err
		}
		return t.flush()
	})
	if err == nil && len(t.effects) > 0 {
		// The caller holds growMu, and is about to add these events to the index.
		c.tip.Store(&tip{t.head.size, t.batch})
	}
	return err
}

// A sqlTxn is a [txn] on MySQL. It buffers appends to the journal, to send them in few
// statements.
type sqlTxn struct {
	cluster *Cluster
	ctx     context.Context
	q       querier
	head    head

	batch           int64
	events, effects []row
	changesState    bool
}

type row struct {
	index  uint64
	record []byte
}

func (t *sqlTxn) pending(bucket []byte) *[]row {
	if bytes.Equal(bucket, bucketEvents) {
		return &t.events
	}
	return &t.effects
}

func (t *sqlTxn) get(bucket, key []byte) (record []byte, err error) {
	one := func(query string, args ...any) error {
		return unreachable(unless(sql.ErrNoRows, t.q.QueryRowContext(t.ctx, query, args...).Scan(&record)))
	}
	if !isJournal(bucket) {
		err = one("SELECT record FROM fednode_state WHERE bucket = ? AND name = ?", bucket, key)
		return record, err
	}
	id := recordKey{bytes.Equal(bucket, bucketEvents), binary.BigEndian.Uint64(key)}
	if id.index >= t.head.size {
		return (*t.pending(bucket))[id.index-t.head.size].record, nil
	}
	if record, ok := t.cluster.records.Get(id); ok {
		return record, nil
	}
	if err = one("SELECT record FROM fednode_"+string(bucket)+" WHERE seq = ?", id.index); err == nil && len(record) <= maxCachedRecord {
		if _, valid := journalfile.Unseal(record); valid {
			t.cluster.records.Add(id, record)
		}
	}
	return record, err
}

func (t *sqlTxn) scan(bucket, from, end []byte, visit func(key, value []byte) bool) error {
	var key, record []byte
	var index uint64
	for page, more := firstPage, true; more; page = min(2*page, lastPage) {
		read := 0
		each := func() bool {
			read++
			if isJournal(bucket) {
				key = indexKey(index)
			}
			more = visit(key, record)
			return more
		}
		var err error
		if isJournal(bucket) {
			err = eachRow(t.ctx, t.q, []any{&index, &record}, each,
				"SELECT seq, record FROM fednode_"+string(bucket)+" WHERE seq >= ? AND seq < ? ORDER BY seq LIMIT ?",
				binary.BigEndian.Uint64(slices.Concat(from, indexKey(0))), binary.BigEndian.Uint64(end), page)
			from = indexKey(index + 1)
		} else {
			err = eachRow(t.ctx, t.q, []any{&key, &record}, each,
				"SELECT name, record FROM fednode_state WHERE bucket = ? AND name >= ? ORDER BY name LIMIT ?",
				bucket, append([]byte{}, from...), page)
			from = append(slices.Clone(key), 0)
		}
		if err != nil || read < page {
			return err
		}
	}
	return nil
}

func (t *sqlTxn) put(bucket, key, value []byte) error {
	if isJournal(bucket) && len(key) != 8 {
		return journalfile.ErrRecord
	} else if isJournal(bucket) {
		rows := t.pending(bucket)
		*rows = append(*rows, row{binary.BigEndian.Uint64(key), value})
		return nil
	}
	t.changesState = true
	_, err := exec(t.ctx, t.q, "REPLACE INTO fednode_state VALUES (?, ?, ?)", bucket, key, append([]byte{}, value...))
	return err
}

func (t *sqlTxn) delete(bucket, key []byte) error {
	t.changesState = true
	_, err := exec(t.ctx, t.q, "DELETE FROM fednode_state WHERE bucket = ? AND name = ?", bucket, key)
	return err
}

func (t *sqlTxn) nextID(bucket []byte) (uint64, error) {
	var last []byte
	err := t.q.QueryRowContext(t.ctx, "SELECT MAX(name) FROM fednode_state WHERE bucket = ?", bucket).Scan(&last)
	return binary.BigEndian.Uint64(slices.Concat(last, indexKey(0))) + 1, unreachable(err)
}

func (t *sqlTxn) term() Term { return t.head.term }

func (t *sqlTxn) align(*store) error {
	if err := t.cluster.checkTip(*t.cluster.tip.Load(), t.head); err != nil {
		return err
	}
	return t.cluster.catchUp(t.ctx, t.q, t.head)
}

func (t *sqlTxn) flush() error {
	if err := errors.Join(t.insert(bucketEvents), t.insert(bucketEffects)); err != nil {
		return err
	}
	if len(t.effects) > 0 {
		t.head.size, t.head.batch = t.effects[len(t.effects)-1].index+1, t.batch
	}
	if t.changesState {
		t.head.stateVersion++
	}
	_, err := exec(t.ctx, t.q, "UPDATE fednode_head SET size = ?, batch = ?, state_version = ? WHERE id = 0",
		t.head.size, t.head.batch, t.head.stateVersion)
	return err
}

func (t *sqlTxn) insert(bucket []byte) error {
	for rows := *t.pending(bucket); len(rows) > 0; {
		var args []any
		for size := 0; len(rows) > 0 && size < maxStatement; rows = rows[1:] {
			args, size = append(args, rows[0].index, t.batch, rows[0].record), size+len(rows[0].record)
		}
		statement := "INSERT INTO fednode_" + string(bucket) + " VALUES " + placeholders("(?,?,?)", len(args)/3)
		if _, err := exec(t.ctx, t.q, statement, args...); err != nil {
			return err
		}
	}
	return nil
}

// placeholders returns n copies of one, separated by commas.
func placeholders(one string, n int) string { return strings.Repeat(one+",", n-1) + one }

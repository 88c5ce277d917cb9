package storage

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/clock"
)

const (
	// maxCalls is how many the owner takes at each look.
	maxCalls = 64
	callPoll = 25 * time.Millisecond
	// callTime is longer than the owner takes over any, and callLife than any is waited for.
	callTime, callLife = 45 * time.Second, 2 * time.Minute
)

// Call has the holder of the lease answer a request, at most once. It goes through the
// database, so that processes need no way to reach each other.
func (c *Cluster) Call(ctx context.Context, request []byte) (reply []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	// An id can be given out again after the database has restarted.
	token := rand.Text()
	result, err := c.db.ExecContext(ctx, "INSERT INTO fednode_calls (token, made, request) VALUES (?, UTC_TIMESTAMP(6), ?)", token, request)
	if err != nil {
		return nil, unreachable(err)
	}
	id, _ := result.LastInsertId() // the driver always has one
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_, _ = exec(ctx, c.db, "DELETE FROM fednode_calls WHERE id = ? AND token = ?", id, token) // or the owner does
	}()
	var isOrphan bool
	for reply == nil && !isOrphan && err == nil {
		clock.Sleep(ctx, callPoll)
		err = c.db.QueryRowContext(ctx, "SELECT reply, taken_in NOT IN (0, term) FROM fednode_calls, fednode_head WHERE fednode_calls.id = ? AND token = ?", id, token).Scan(&reply, &isOrphan)
	}
	if err == nil && isOrphan {
		reply, err = nil, ErrDeposed
	}
	return reply, unreachable(err)
}

// Answer takes calls for as long as ctx, which is that of a term. It returns once each
// that it has taken is answered.
func (c *Cluster) Answer(ctx context.Context, answer func(ctx context.Context, request []byte) (reply []byte)) {
	var answering sync.WaitGroup
	defer answering.Wait()
	term := uint64(TermOf(ctx))
	for swept := (time.Time{}); clock.Sleep(ctx, callPoll); {
		// Each failure here is one that the caller finds for itself.
		if time.Since(swept) > callLife {
			swept = time.Now()
			_, _ = exec(ctx, c.db, "DELETE FROM fednode_calls WHERE made < UTC_TIMESTAMP(6) - INTERVAL ? SECOND", callLife.Seconds())
		}
		var id uint64
		var token, request []byte
		var waiting []func()
		_ = eachRow(ctx, c.db, []any{&id, &token, &request}, func() bool {
			id, token, request := id, token, request
			waiting = append(waiting, func() {
				taken, _ := exec(ctx, c.db, "UPDATE fednode_calls SET taken_in = ? WHERE id = ? AND token = ? AND taken_in = 0", term, id, token)
				if taken == 1 {
					answering.Go(func() {
						_, _ = exec(ctx, c.db, "UPDATE fednode_calls SET reply = ? WHERE id = ? AND token = ?", answer(ctx, request), id, token)
					})
				}
			})
			return true
		}, "SELECT id, token, request FROM fednode_calls WHERE taken_in = 0 AND ? = (SELECT term FROM fednode_head) ORDER BY id LIMIT ?", term, maxCalls)
		for _, take := range waiting {
			take()
		}
	}
}

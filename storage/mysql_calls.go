package storage

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/clock"
)

const (
	// maxCalls is how many calls the leader takes at each poll.
	maxCalls = 64
	callPoll = 25 * time.Millisecond
	// callTime is how long a caller waits, which is longer than the leader needs for any
	// call. After callLife, when no caller can still be waiting, the leader deletes the
	// call.
	callTime, callLife = 45 * time.Second, 2 * time.Minute
)

// Call sends a request to the leader and returns its reply. The request is handled at most
// once. It goes through the database, so that processes need no network path to each
// other.
func (c *Cluster) Call(ctx context.Context, request []byte) (reply []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTime)
	defer cancel()
	// The token identifies the call, because the database can reuse an id after a restart.
	token := rand.Text()
	result, err := c.db.ExecContext(ctx, "INSERT INTO fednode_calls (token, made, request) VALUES (?, UTC_TIMESTAMP(6), ?)", token, request)
	if err != nil {
		return nil, unreachable(err)
	}
	id, _ := result.LastInsertId() // the driver always has one
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_, _ = exec(ctx, c.db, "DELETE FROM fednode_calls WHERE id = ? AND token = ?", id, token) // if this fails, the leader deletes it
	}()
	var isOrphan bool
	for reply == nil && !isOrphan && err == nil {
		clock.Sleep(ctx, callPoll)
		err = c.db.QueryRowContext(ctx, `SELECT reply, taken_in NOT IN (0, term) FROM fednode_calls, fednode_head
			WHERE fednode_calls.id = ? AND token = ?`, id, token).Scan(&reply, &isOrphan)
	}
	if err == nil && isOrphan {
		reply, err = nil, ErrDeposed
	}
	return reply, unreachable(err)
}

// Answer handles calls until ctx is done. ctx must be the context of a term, from
// [Cluster.Lead]. Answer returns once every call that it has taken is answered.
func (c *Cluster) Answer(ctx context.Context, answer func(ctx context.Context, request []byte) (reply []byte)) {
	var answering sync.WaitGroup
	defer answering.Wait()
	term := uint64(TermOf(ctx))
	for swept := (time.Time{}); clock.Sleep(ctx, callPoll); {
		// Errors are ignored here, because the caller notices each of them for itself.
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
		}, `SELECT id, token, request FROM fednode_calls
			WHERE taken_in = 0 AND ? = (SELECT term FROM fednode_head) ORDER BY id LIMIT ?`, term, maxCalls)
		for _, take := range waiting {
			take()
		}
	}
}

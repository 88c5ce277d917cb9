package storage

import (
	"context"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/clock"
)

// The lease is timed by the database's clock, and lasts for four renewal periods. The
// other processes try to take it every campaignTime.
const leaseTime, renewalTime, campaignTime = 4 * time.Second, time.Second, 200 * time.Millisecond

// A lease that ends over longestLease from now was written while the database's clock was
// ahead, and is free to take.
const longestLease = time.Minute

// A Term numbers a period in which one process holds a cluster's lease. Zero means none.
type Term uint64

// ErrDeposed means that a write was refused because its term has ended.
var ErrDeposed = errors.New("another process has taken the lease")

type termKey struct{}

// TermOf returns the term that ctx belongs to, or zero. The term is a fencing token: a
// write with such a context fails with [ErrDeposed] once the lease has changed hands. The
// check runs in the write's own transaction.
func TermOf(ctx context.Context) Term {
	term, _ := ctx.Value(termKey{}).(Term)
	return term
}

type term struct {
	ctx context.Context
	end context.CancelFunc
}

// Campaign runs leader election. It takes the lease whenever it is free, until ctx is
// done, and then releases it. name identifies the process to operators. report is called
// at the start and the end of each term.
func (c *Cluster) Campaign(ctx context.Context, name string, report func(t Term, holds bool)) {
	for ctx.Err() == nil {
		// LAST_INSERT_ID returns the term from this very statement. A second query could see
		// the term of another process.
		result, err := c.db.ExecContext(ctx, `UPDATE fednode_head SET term = LAST_INSERT_ID(term + 1), owner = ?,
			lease_ends = UTC_TIMESTAMP(6) + INTERVAL ? SECOND
			WHERE id = 0 AND (lease_ends <= UTC_TIMESTAMP(6) OR lease_ends > UTC_TIMESTAMP(6) + INTERVAL ? SECOND)`,
			name[:min(len(name), 255)], leaseTime.Seconds(), longestLease.Seconds())
		var number int64
		if err == nil {
			number, _ = result.LastInsertId() // the driver always has one
		}
		if number != 0 {
			report(Term(number), true)
			c.renewLease(ctx, Term(number))
			report(Term(number), false)
			clock.Sleep(ctx, renewalTime) // so that another gets its turn
		}
		clock.Sleep(ctx, campaignTime)
	}
}

// renewLease renews the lease until it is lost, ctx is done, or [Cluster.Lead] resigns.
func (c *Cluster) renewLease(ctx context.Context, number Term) {
	ctx, end := context.WithCancel(context.WithValue(ctx, termKey{}, number))
	c.termMu.Lock()
	close(c.termStarted)
	c.term, c.termStarted = &term{ctx, end}, make(chan struct{})
	c.termMu.Unlock()

	// The timer ends the term if renewals keep failing. That only avoids work that would be
	// refused: safety does not depend on it.
	lapse := time.AfterFunc(leaseTime+idleLimit, end)
	defer lapse.Stop()
	setEnd := func(ctx context.Context, after time.Duration) (int64, error) {
		return exec(ctx, c.db, "UPDATE fednode_head SET lease_ends = UTC_TIMESTAMP(6) + INTERVAL ? SECOND WHERE id = 0 AND term = ?",
			after.Seconds(), uint64(number))
	}
	// The lease is extended from the time before the statement waited for the lock, so a
	// slow renewal is repeated at once.
	for last := time.Now(); clock.Sleep(ctx, renewalTime-time.Since(last)); {
		last = time.Now()
		if matched, err := setEnd(ctx, leaseTime); matched == 1 {
			lapse.Reset(leaseTime + idleLimit)
		} else if err == nil {
			end()
		}
	}
	end()
	leaving, cancel := context.WithTimeout(context.WithoutCancel(ctx), renewalTime)
	defer cancel()
	_, _ = setEnd(leaving, 0) // if this fails, the lease expires by itself
}

// Lead runs duty once for each term of this process, until ctx is done. The context of
// duty carries the term (see [TermOf]), and is cancelled when the term ends. If duty
// returns before that, the process resigns the term.
func (c *Cluster) Lead(ctx context.Context, duty func(context.Context)) {
	for ctx.Err() == nil {
		c.termMu.Lock()
		t, started := c.term, c.termStarted
		c.termMu.Unlock()
		if t == nil || t.ctx.Err() != nil {
			select {
			case <-started:
			case <-ctx.Done():
			}
			continue
		}
		working, stop := context.WithCancel(t.ctx)
		forget := context.AfterFunc(ctx, stop)
		duty(working)
		forget()
		stop()
		if ctx.Err() == nil {
			t.end()
		}
	}
}

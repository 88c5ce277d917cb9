package storage

import (
	"context"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/clock"
)

// The lease runs by the database's clock. Its holder may miss three renewals.
const leaseTime, renewalTime, campaignTime = 4 * time.Second, time.Second, 200 * time.Millisecond

// A Term numbers one process's hold on a cluster's lease. Zero is none.
type Term uint64

// ErrDeposed refuses a write in a term that has ended.
var ErrDeposed = errors.New("another process has taken the lease")

type termKey struct{}

// TermOf returns the term in whose work a context is. A write with such a context is
// refused unless the term still runs, in the transaction that would store it.
func TermOf(ctx context.Context) Term {
	term, _ := ctx.Value(termKey{}).(Term)
	return term
}

type term struct {
	ctx context.Context
	end context.CancelFunc
}

// Campaign takes the lease whenever it is free, until ctx is done, and then gives it
// up. name is for operators, and report is told of each term's start and end.
func (c *Cluster) Campaign(ctx context.Context, name string, report func(t Term, holds bool)) {
	for ctx.Err() == nil {
		// The number comes back with the statement, since another could take the next.
		result, err := c.db.ExecContext(ctx, `UPDATE fednode_head SET term = LAST_INSERT_ID(term + 1), owner = ?, lease_ends = UTC_TIMESTAMP(6) + INTERVAL ? SECOND
			WHERE id = 0 AND lease_ends <= UTC_TIMESTAMP(6)`, name[:min(len(name), 255)], leaseTime.Seconds())
		var number int64
		if err == nil {
			number, _ = result.LastInsertId() // the driver always has one
		}
		if number != 0 {
			report(Term(number), true)
			c.hold(ctx, Term(number))
			report(Term(number), false)
			clock.Sleep(ctx, renewalTime) // so that another gets its turn
		}
		clock.Sleep(ctx, campaignTime)
	}
}

// hold renews the lease until that fails, or the term is ended from within.
func (c *Cluster) hold(ctx context.Context, number Term) {
	ctx, end := context.WithCancel(context.WithValue(ctx, termKey{}, number))
	c.termMu.Lock()
	close(c.termNews)
	c.term, c.termNews = &term{ctx, end}, make(chan struct{})
	c.termMu.Unlock()

	// This only spares work that would be refused. No safety rests on it.
	lapse := time.AfterFunc(leaseTime+idleLimit, end)
	defer lapse.Stop()
	setEnd := func(ctx context.Context, after time.Duration) (int64, error) {
		return exec(ctx, c.db, "UPDATE fednode_head SET lease_ends = UTC_TIMESTAMP(6) + INTERVAL ? SECOND WHERE id = 0 AND term = ?", after.Seconds(), uint64(number))
	}
	// A renewal counts from before its wait for the lock, so one that was slow is repeated at once.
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
	_, _ = setEnd(leaving, 0) // or it lapses
}

// Lead runs duty once for each term of this process, until ctx is done. The duty's
// context has the term, and ends with it. A duty that returns sooner resigns the term.
func (c *Cluster) Lead(ctx context.Context, duty func(context.Context)) {
	for ctx.Err() == nil {
		c.termMu.Lock()
		t, news := c.term, c.termNews
		c.termMu.Unlock()
		if t == nil || t.ctx.Err() != nil {
			select {
			case <-news:
			case <-ctx.Done():
			}
			continue
		}
		working, stop := context.WithCancel(t.ctx)
		forget := context.AfterFunc(ctx, stop)
		duty(working)
		forget()
		if stop(); ctx.Err() == nil {
			t.end()
		}
	}
}

//go:build cluster

package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testcluster"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/storage/ledger"
)

func openCluster(t *testing.T, dsn string) *Cluster {
	t.Helper()
	c, err := OpenMySQL(t.Context(), dsn)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func refuses(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Fatalf("got %v, want %q", err, want)
	}
}

func TestMySQLKeepsTheContract(t *testing.T) {
	t.Parallel()
	db := testcluster.StartDatabase(t)
	testContract(t, func(t *testing.T) home {
		dsn := db.New()
		return home{func() Store { return openCluster(t, dsn) }, func(time.Time) closingNonceStore { return openCluster(t, dsn) }}
	})
}

func TestMySQLAcrossProcesses(t *testing.T) {
	t.Parallel()
	db := testcluster.StartDatabase(t)
	for name, test := range map[string]func(*testing.T, testcluster.Database, string){
		"one wins":             oneWins,
		"a revoked token":      aRevokedTokenIsSeenByAll,
		"migrations":           eachMigrationRunsOnce,
		"the fence":            aDeposedLeaderWritesNothing,
		"calls":                theLeaderAnswersCalls,
		"a wrong clock":        aLeaseFromAWrongClockIsFree,
		"a paused transaction": aPausedTransactionLosesItsLock,
		"a rewind":             aRewindIsFound,
		"an import":            anImportKeepsProcessesOut,
		"waiting writers":      waitingWritersLeaveRoomToRead,
		"settings":             unsafeSettingsAreRefused,
	} {
		t.Run(name, func(t *testing.T) { test(t, db, db.New()) })
	}
}

func oneWins(t *testing.T, _ testcluster.Database, dsn string) {
	all := []*Cluster{openCluster(t, dsn), openCluster(t, dsn), openCluster(t, dsn)}
	same(t, "claims", race(t, all[0], all[1], all[2]), 10)
	fresh := make(chan bool, 90)
	for i := range cap(fresh) {
		go func() {
			ok, _ := ledger.Once(t.Context(), all[i%3], testdoc.Now, ledger.KeyOf(fmt.Sprint(i/9)), testdoc.Now.Add(time.Minute))
			fresh <- ok
		}()
	}
	spent := map[bool]int{}
	for range cap(fresh) {
		spent[<-fresh]++
	}
	same(t, "nonces spent", spent[true], 10)
	for _, c := range all {
		must(t, c.Sync(t.Context()))
		size, _ := c.Size(t.Context())
		same(t, "Size", size, 10)
	}
}

func aRevokedTokenIsSeenByAll(t *testing.T, db testcluster.Database, dsn string) {
	a, b, token := openCluster(t, dsn), openCluster(t, dsn), Token{ID: "a", Created: testdoc.Now}
	for _, token.Revoked = range []time.Time{{}, testdoc.Now} {
		must(t, errors.Join(a.PutToken(t.Context(), token), b.Sync(t.Context())))
		got, err := b.Token(t.Context(), token.Hash)
		same(t, "Token", []any{got.Revoked.IsZero(), err}, []any{token.Revoked.IsZero(), nil})
	}
	db.Exec(dsn, "UPDATE fednode_head SET state_version = state_version - 1")
	refuses(t, b.Sync(t.Context()), "has lost commits")
}

func eachMigrationRunsOnce(t *testing.T, _ testcluster.Database, dsn string) {
	// The first of these fails if it is repeated.
	next := slices.Concat(migrations, [][]string{{"CREATE TABLE later (n INT)", "DO SLEEP(0.1)"}})
	var connected, starting sync.WaitGroup
	connected.Add(6)
	for range 6 {
		starting.Go(func() {
			c, err := connect(t.Context(), dsn)
			connected.Done()
			connected.Wait()
			if err == nil {
				err = errors.Join(c.migrateSchema(t.Context(), next), c.Close())
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	starting.Wait()
	_, err := OpenMySQL(t.Context(), dsn)
	refuses(t, err, "upgrade fednode")
}

// lead returns the context of c's next term.
func lead(t *testing.T, c *Cluster) context.Context {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	terms := make(chan context.Context, 100)
	running.Go(func() { c.Campaign(t.Context(), "test", func(Term, bool) {}) })
	running.Go(func() { c.Lead(t.Context(), func(term context.Context) { terms <- term; <-term.Done() }) })
	return <-terms
}

func aDeposedLeaderWritesNothing(t *testing.T, db testcluster.Database, dsn string) {
	c := openCluster(t, dsn)
	term := lead(t, c)
	unaware := context.WithoutCancel(term)
	must(t, c.PutPeer(unaware, Peer{ID: "before"}))
	db.Exec(dsn, "UPDATE fednode_head SET term = term + 1")
	for _, err := range []error{
		c.PutPeer(unaware, Peer{ID: "after"}),
		c.Update(unaware, func(tx Tx) error { return tx.Append(eventAt(0), Effect{}) }),
	} {
		same(t, "a write", err, ErrDeposed)
	}
	<-term.Done()
	peers, _ := c.Peers(t.Context())
	same(t, "Peers", len(peers), 1)
}

func aLeaseFromAWrongClockIsFree(t *testing.T, db testcluster.Database, dsn string) {
	c := openCluster(t, dsn)
	db.Exec(dsn, "UPDATE fednode_head SET term = 7, lease_ends = UTC_TIMESTAMP(6) + INTERVAL 10 YEAR")
	same(t, "the term", TermOf(lead(t, c)), Term(8))
}

func theLeaderAnswersCalls(t *testing.T, db testcluster.Database, dsn string) {
	leader, other := openCluster(t, dsn), openCluster(t, dsn)
	term, answered := lead(t, leader), make(chan struct{})
	go func() {
		defer close(answered)
		leader.Answer(term, func(ctx context.Context, request []byte) []byte {
			if string(request) == "last" {
				db.Exec(dsn, "UPDATE fednode_head SET term = term + 1")
				<-ctx.Done()
			}
			return append(request, '!')
		})
	}()
	reply, err := other.Call(t.Context(), []byte("\x00'"))
	same(t, "Call", []any{string(reply), err}, []any{"\x00'!", nil})
	if _, err := other.Call(t.Context(), []byte("last")); !errors.Is(err, ErrDeposed) {
		t.Errorf("a call that the leader took with it: got %v", err)
	}
	<-answered
}

func aPausedTransactionLosesItsLock(t *testing.T, _ testcluster.Database, dsn string) {
	paused, other := openCluster(t, dsn), openCluster(t, dsn)
	err := paused.Update(t.Context(), func(tx Tx) error {
		claim(t, other, "a:other")
		return tx.Append(eventAt(0), Effect{Authority: "a:paused", Claimed: []string{"a:paused"}})
	})
	same(t, "an outage", IsOutage(err), true)
	must(t, paused.Sync(t.Context()))
	_, lost := paused.Holding(t.Context(), 9, "a:paused")
	_, kept := paused.Holding(t.Context(), 9, "a:other")
	same(t, "Holding", []error{lost, kept}, []error{ErrNotFound, nil})
}

// A watchedContext calls onWait when a call that it was passed to is about to block.
type watchedContext struct {
	context.Context
	onWait func()
}

func (c watchedContext) Done() <-chan struct{} {
	c.onWait()
	return c.Context.Done()
}

func waitingWritersLeaveRoomToRead(t *testing.T, _ testcluster.Database, dsn string) {
	const count = 2 * maxConnections
	slow, c := openCluster(t, dsn), openCluster(t, dsn)
	var writers sync.WaitGroup
	defer writers.Wait()
	var waiting atomic.Int32
	must(t, slow.Update(t.Context(), func(tx Tx) error {
		for range count {
			ctx := watchedContext{t.Context(), sync.OnceFunc(func() { waiting.Add(1) })}
			writers.Go(func() {
				if err := c.PutCursor(ctx, Cursor{}); err != nil {
					t.Error(err)
				}
			})
		}
		// Wait until every writer is blocked, and one of them has reached the database.
		for deadline := time.Now().Add(queryLimit); waiting.Load() < count || c.db.Stats().InUse == 0; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				return fmt.Errorf("only %d of %d writers are waiting", waiting.Load(), count)
			}
			// The server would close this session, and release its lock, if it were idle.
			if _, err := tx.(*journalTx).raw.get(bucketMeta, keyIdentity); err != nil {
				return err
			}
		}
		if inUse := c.db.Stats().InUse; inUse != 1 {
			t.Errorf("the waiting writers use %d connections, want 1", inUse)
		}
		return errors.Join(c.Sync(t.Context()), tx.Append(eventAt(0), Effect{}))
	}))
}

func aRewindIsFound(t *testing.T, db testcluster.Database, dsn string) {
	writer := openCluster(t, dsn)
	claim(t, writer, "a:1")
	shorter, equal, longer := openCluster(t, dsn), openCluster(t, dsn), openCluster(t, dsn)
	db.Exec(dsn, "DELETE FROM fednode_events", "DELETE FROM fednode_effects", "UPDATE fednode_head SET size = 0, batch = 0")
	unaware := openCluster(t, dsn)
	for i, c := range []*Cluster{shorter, equal, longer} {
		refuses(t, c.Sync(t.Context()), "has lost commits")
		claim(t, unaware, fmt.Sprint("b:", i))
	}
	refuses(t, writer.Update(t.Context(), func(Tx) error { return nil }), "has lost commits")
}

func anImportKeepsProcessesOut(t *testing.T, _ testcluster.Database, dsn string) {
	source, ctx := open(t, filled(t)), t.Context()
	m, err := OpenImport(ctx, dsn)
	must(t, err)
	defer m.Close()
	for _, id := range []string{"cut short", "whole"} {
		must(t, errors.Join(m.Begin(ctx, id), m.Add(ctx, source.ExportState(ctx)), m.Add(ctx, source.ExportJournal(ctx, 122))))
		_, err = OpenMySQL(ctx, dsn)
		refuses(t, err, "has not finished")
	}
	refuses(t, m.Finish(ctx, "cut short"), "another move")
	must(t, errors.Join(m.Finish(ctx, "whole"), m.Finish(ctx, "whole")))
	refuses(t, m.Begin(ctx, "again"), "belongs to a node")
	h, err := openCluster(t, dsn).Holding(ctx, 122, "b:1")
	same(t, "Holding", []any{h.Event, err}, []any{eventAt(121), nil})
}

func TestMySQLWithABinaryLogMustSyncIt(t *testing.T) {
	db := testcluster.StartDatabase(t, "--log-bin=binlog", "--sync-binlog=0")
	dsn := db.New()
	_, err := OpenMySQL(t.Context(), dsn)
	refuses(t, err, "sync_binlog")
	db.Exec(dsn, "SET GLOBAL sync_binlog = 1")
	must(t, openCluster(t, dsn).Sync(t.Context()))
}

func unsafeSettingsAreRefused(t *testing.T, db testcluster.Database, dsn string) {
	for _, setting := range []struct{ name, value, want string }{
		{"innodb_flush_log_at_trx_commit", "2", "set it to 1"}, {"tx_isolation", "'READ-UNCOMMITTED'", "READ UNCOMMITTED"},
		{"max_allowed_packet", "1048576", "at least"},
	} {
		db.Exec(dsn, "SET GLOBAL "+setting.name+" = "+setting.value)
		_, err := OpenMySQL(t.Context(), dsn)
		db.Exec(dsn, "SET GLOBAL "+setting.name+" = DEFAULT")
		if err == nil || !strings.Contains(err.Error(), setting.want) {
			t.Errorf("with %s: got %v", setting.name, err)
		}
	}
	c := openCluster(t, dsn)
	db.Exec(dsn, "SET GLOBAL read_only = 1")
	err := c.Sync(t.Context())
	db.Exec(dsn, "SET GLOBAL read_only = 0")
	refuses(t, err, "read-only")
	must(t, c.Sync(t.Context()))
	for _, dsn := range []string{"user:hunter2@nowhere", "user:hunter2tcp(127.0.0.1:1)/db", "mysql://user:hunter2@127.0.0.1/db"} {
		_, err := OpenMySQL(t.Context(), dsn)
		refuses(t, err, "not of the form")
		if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error has the password: %v", err)
		}
	}
}

package storage

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"
	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// idleLimit is how long the server lets a session stay idle. The timeout releases the
	// locks of a process that has paused, or lost its connection, in a transaction.
	idleLimit = 5 * time.Second
	// queryLimit is the timeout of a query. It is long enough to wait for the locks of two
	// paused processes in a row.
	queryLimit = 3 * idleLimit

	maxConnections = 16
	// minPacket is the least max_allowed_packet that fits the largest record after escaping.
	minPacket = 16 << 20

	// The cache keeps up to cachedRecords journal records of at most maxCachedRecord bytes
	// each. Most records are under 1 KiB.
	cachedRecords, maxCachedRecord = 1 << 17, 4 << 10
)

// ErrUnreachable matches every failure of the database. A retry may succeed.
var ErrUnreachable = errors.New("the database cannot be used")

// IsOutage reports whether err was caused by a cluster's database or lease, rather than by
// the request.
func IsOutage(err error) bool {
	return errors.Is(err, ErrUnreachable) || errors.Is(err, ErrDeposed) || errors.Is(err, errRewound)
}

// A Cluster is one process's connection to a [Store] in a MySQL database that several
// processes share. Lookups in the journal are as of the last [Cluster.Sync] or update.
//
// A single row, the head, serializes all writes: each one locks that row first. The head
// also contains the journal's size, the newest checkpoint and the lease. The process that
// holds the lease is the cluster's leader.
type Cluster struct {
	Store
	store   *store
	db      *sql.DB
	dsn     string
	records *lru.Cache[recordKey, []byte]

	// writing is a lock that lets one writer at a time into the database. If all writers
	// waited there, they would use up the connection pool.
	writing chan struct{}

	syncs batcher[struct{}]
	seen  atomic.Pointer[head]
	// tip is the end of the journal, as far as this process knows.
	tip         atomic.Pointer[tip]
	rewound     atomic.Pointer[error]
	swaps       batcher[*swap]
	termMu      sync.Mutex
	term        *term
	termStarted chan struct{} // closed when a term begins
}

type recordKey struct {
	isEvent bool
	index   uint64
}

// OpenMySQL connects to the database that a DSN names, brings its schema up to date,
// and reads the journal's index. Any number of processes may do so at once.
func OpenMySQL(ctx context.Context, dsn string) (*Cluster, error) {
	c, err := connect(ctx, dsn)
	if err != nil {
		return nil, err
	}
	// The first sync takes time in proportion to the journal's size, so it has no timeout.
	if err := c.sync(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func connect(ctx context.Context, dsn string) (*Cluster, error) {
	cfg, err := mysql.ParseDSN(dsn)
	if err != nil || cfg.DBName == "" || !slices.Contains([]string{"tcp", "tcp4", "tcp6", "unix"}, cfg.Net) {
		// The driver's own error may quote the password.
		return nil, errors.New("the DSN is not of the form USER:PASSWORD@tcp(HOST:PORT)/DATABASE")
	}
	if cfg.Params == nil {
		cfg.Params = map[string]string{}
	}
	for _, name := range []string{"wait_timeout", "net_read_timeout", "net_write_timeout"} {
		cfg.Params[name] = strconv.Itoa(int(idleLimit.Seconds()))
	}
	cfg.Params["autocommit"], cfg.Params["innodb_lock_wait_timeout"] = "1", strconv.Itoa(int(queryLimit.Seconds()))
	cfg.InterpolateParams, cfg.ClientFoundRows, cfg.CheckConnLiveness, cfg.RejectReadOnly = true, true, true, true
	cfg.Timeout, cfg.ReadTimeout, cfg.WriteTimeout, cfg.Logger = idleLimit, queryLimit+idleLimit, queryLimit, new(mysql.NopLogger)
	connector, err := mysql.NewConnector(cfg)
	if err != nil {
		return nil, fmt.Errorf("the DSN: %w", err)
	}
	c := &Cluster{db: sql.OpenDB(connector), dsn: cfg.FormatDSN(), writing: make(chan struct{}, 1), termStarted: make(chan struct{})}
	c.db.SetMaxOpenConns(maxConnections)
	c.db.SetMaxIdleConns(maxConnections)
	c.db.SetConnMaxIdleTime(idleLimit / 2)
	c.db.SetConnMaxLifetime(queryLimit)                      // so that new connections follow the host name to a new primary
	c.records, _ = lru.New[recordKey, []byte](cachedRecords) // fails only for a size below one
	c.store = newStore(sqlEngine{c})
	c.Store = c.store
	c.seen.Store(new(head))
	c.tip.Store(new(tip))
	if err = c.checkServer(ctx); err == nil {
		err = c.migrateSchema(ctx, migrations)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("the database %s at %s: %w", cfg.DBName, cfg.Addr, err), c.Close())
	}
	return c, nil
}

// DSN returns the DSN that the cluster connects with. It includes the password, and the
// timeouts that keep a session from holding a lock for long.
func (c *Cluster) DSN() string { return c.dsn }

// checkServer refuses server settings under which the log could sign data that is later
// lost, or a record would not fit in a packet.
func (c *Cluster) checkServer(ctx context.Context) error {
	var name, value string
	is := map[string]string{}
	err := eachRow(ctx, c.db, []any{&name, &value}, func() bool { is[name] = value; return true }, `SHOW VARIABLES WHERE Variable_name IN
		('innodb_flush_log_at_trx_commit', 'log_bin', 'sync_binlog', 'max_allowed_packet', 'transaction_isolation', 'tx_isolation')`)
	const losesCommits = "%s is %s, so a crash could lose what the log has signed; set it to 1"
	switch packet, _ := strconv.Atoi(is["max_allowed_packet"]); {
	case err != nil:
		return err
	case !slices.Contains([]string{"1", "3"}, is["innodb_flush_log_at_trx_commit"]): // 3 is MariaDB's stricter 1
		return fmt.Errorf(losesCommits, "innodb_flush_log_at_trx_commit", is["innodb_flush_log_at_trx_commit"])
	case is["log_bin"] == "ON" && is["sync_binlog"] != "1":
		return fmt.Errorf(losesCommits, "sync_binlog", is["sync_binlog"])
	case cmp.Or(is["transaction_isolation"], is["tx_isolation"]) == "READ-UNCOMMITTED":
		return errors.New("the isolation level is READ UNCOMMITTED, so the log could sign what is then rolled back; set any other")
	case packet < minPacket:
		return fmt.Errorf("max_allowed_packet is %d; set it to at least %d", packet, minPacket)
	}
	return nil
}

// unreachable wraps a database error in [ErrUnreachable]. The result has no refusal code,
// because the write path would mistake a code for a verdict of the rules.
func unreachable(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, err)
}

// A querier is the pool, or a transaction.
type querier interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// exec runs a statement, and returns how many rows it matched.
func exec(ctx context.Context, q querier, statement string, args ...any) (matched int64, err error) {
	result, err := q.ExecContext(ctx, statement, args...)
	if err == nil {
		matched, err = result.RowsAffected()
	}
	return matched, unreachable(err)
}

// eachRow scans each row into columns, and then calls visit, until that returns false.
func eachRow(ctx context.Context, q querier, columns []any, visit func() bool, query string, args ...any) error {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return unreachable(err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := rows.Scan(columns...); err != nil || !visit() {
			return unreachable(err)
		}
	}
	return unreachable(rows.Err())
}

// transact runs work in a transaction, and commits if work returns nil. An error from work
// is returned unchanged.
func (c *Cluster) transact(ctx context.Context, work func(*sql.Tx) error) error {
	tx, err := c.db.BeginTx(ctx, nil)
	if err != nil {
		return unreachable(err)
	}
	defer tx.Rollback() //nolint:errcheck // it fails only after a commit, or with the session gone
	if err := work(tx); err != nil {
		return err
	}
	return unreachable(tx.Commit())
}

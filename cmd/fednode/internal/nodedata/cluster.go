// Package nodedata has what serve, migrate, restore and fsck share about a node's stored data: the
// flags of a cluster's database and bucket, and the hints for storage errors.
package nodedata

import (
	"context"
	"os"

	"github.com/go-sql-driver/mysql"
	"github.com/spf13/pflag"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/bucket"
)

// ClusterFlags name the database, the bucket and the keys folder that the processes of a cluster
// share.
type ClusterFlags struct{ DSN, Bucket, Keys string }

// Add adds --mysql and --s3 to flags.
func (o *ClusterFlags) Add(flags *pflag.FlagSet) {
	flags.StringVar(&o.DSN, "mysql", "",
		"`DSN` of the cluster's database, as USER:PASSWORD@tcp(HOST:PORT)/DATABASE; "+
			"set FEDNODE_MYSQL instead to keep the password out of the process list")
	flags.StringVar(&o.Bucket, "s3", "", "`URL` of the cluster's S3 bucket, as s3://BUCKET/PREFIX or https://HOST/BUCKET/PREFIX")
}

// Check returns a usage error if the flags do not fit together.
func (o *ClusterFlags) Check() error {
	if (o.DSN == "") != (o.Bucket == "") {
		return failure.Usagef("--mysql and --s3 must be given together")
	}
	if o.Keys != "" && o.DSN == "" {
		return failure.Usagef("--keys is only for a cluster; a single-process node has its keys in the data folder")
	}
	return nil
}

// Open connects to the database and the bucket, and returns a function that closes the database.
// Without --mysql it returns a nil cluster.
func (o *ClusterFlags) Open(ctx context.Context, listen string) (c *node.Cluster, leave func(), err error) {
	if o.DSN == "" {
		return nil, func() {}, nil
	}
	host, _ := os.Hostname() // the name is only for display
	c = &node.Cluster{Keys: o.Keys, Name: host + " " + listen}
	if c.Store, err = storage.OpenMySQL(ctx, o.DSN); err != nil {
		return nil, nil, failure.WithHint(err, CheckDatabase)
	}
	leave = func() { _ = c.Store.Close() } // every acknowledged write is already committed
	if c.Bucket, err = o.OpenBucket(ctx, c.Store.DSN()); err != nil {
		leave()
	}
	return c, leave, err
}

// OpenBucket opens the bucket that stores the log's tiles. Tessera coordinates through the database
// at dsn.
func (o *ClusterFlags) OpenBucket(ctx context.Context, dsn string) (tlog.Bucket, error) {
	// Silence the MySQL driver, which would print unstructured lines for Tessera's connections. The
	// same errors are also returned to callers.
	_ = mysql.SetLogger(new(mysql.NopLogger)) // it fails only for nil
	b, err := bucket.Open(ctx, o.Bucket, dsn)
	if err != nil {
		return nil, failure.WithHint(err, checkBucket)
	}
	return b, nil
}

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

// ClusterFlags say where the processes of one node keep what they share.
type ClusterFlags struct{ DSN, Bucket, Keys string }

func (o *ClusterFlags) Add(flags *pflag.FlagSet) {
	flags.StringVar(&o.DSN, "mysql", "", "`DSN` of a cluster's database, as USER:PASSWORD@tcp(HOST:PORT)/DATABASE; FEDNODE_MYSQL keeps it out of the process list")
	flags.StringVar(&o.Bucket, "s3", "", "`URL` of a cluster's bucket, as s3://BUCKET/PREFIX or https://HOST/BUCKET/PREFIX")
}

func (o *ClusterFlags) Check() error {
	if (o.DSN == "") != (o.Bucket == "") {
		return failure.Usagef("--mysql and --s3 need each other")
	}
	if o.Keys != "" && o.DSN == "" {
		return failure.Usagef("--keys is for a cluster; a node of one process has its keys in the data folder")
	}
	return nil
}

// Open returns no cluster without --mysql.
func (o *ClusterFlags) Open(ctx context.Context, listen string) (c *node.Cluster, leave func(), err error) {
	if o.DSN == "" {
		return nil, func() {}, nil
	}
	host, _ := os.Hostname() // it is only shown
	c = &node.Cluster{Keys: o.Keys, Name: host + " " + listen}
	if c.Store, err = storage.OpenMySQL(ctx, o.DSN); err != nil {
		return nil, nil, failure.WithHint(err, CheckDatabase)
	}
	leave = func() { _ = c.Store.Close() } // all that was acknowledged is committed
	if c.Bucket, err = o.OpenBucket(ctx, c.Store.DSN()); err != nil {
		leave()
	}
	return c, leave, err
}

func (o *ClusterFlags) OpenBucket(ctx context.Context, dsn string) (tlog.Bucket, error) {
	// Tessera's connections would write past the log's format. Their errors come back anyway.
	_ = mysql.SetLogger(new(mysql.NopLogger)) // it fails only for nil
	b, err := bucket.Open(ctx, o.Bucket, dsn)
	if err != nil {
		return nil, failure.WithHint(err, checkBucket)
	}
	return b, nil
}

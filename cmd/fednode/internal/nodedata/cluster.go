package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/go-sql-driver/mysql"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/bucket"
)

// clusterOptions say where the processes of one node keep what they share.
type clusterOptions struct{ dsn, bucket, keys string }

func (o *clusterOptions) add(flags *pflag.FlagSet) {
	flags.StringVar(&o.dsn, "mysql", "", "`DSN` of a cluster's database, as USER:PASSWORD@tcp(HOST:PORT)/DATABASE; FEDNODE_MYSQL keeps it out of the process list")
	flags.StringVar(&o.bucket, "s3", "", "`URL` of a cluster's bucket, as s3://BUCKET/PREFIX or https://HOST/BUCKET/PREFIX")
}

func (o *clusterOptions) check() error {
	if (o.dsn == "") != (o.bucket == "") {
		return usagef("--mysql and --s3 need each other")
	}
	if o.keys != "" && o.dsn == "" {
		return usagef("--keys is for a cluster; a node of one process has its keys in the data folder")
	}
	return nil
}

// open returns no cluster without --mysql.
func (o *clusterOptions) open(ctx context.Context, listen string) (c *node.Cluster, leave func(), err error) {
	if o.dsn == "" {
		return nil, func() {}, nil
	}
	host, _ := os.Hostname() // it is only shown
	c = &node.Cluster{Keys: o.keys, Name: host + " " + listen}
	if c.Store, err = storage.OpenMySQL(ctx, o.dsn); err != nil {
		return nil, nil, withHint(err, checkDatabase)
	}
	leave = func() { _ = c.Store.Close() } // all that was acknowledged is committed
	if c.Bucket, err = o.openBucket(ctx, c.Store.DSN()); err != nil {
		leave()
	}
	return c, leave, err
}

const (
	checkDatabase = "check the database that --mysql names"
	checkBucket   = "check the bucket that --s3 names, and its credentials"
)

func (o *clusterOptions) openBucket(ctx context.Context, dsn string) (tlog.Bucket, error) {
	// Tessera's connections would write past the log's format. Their errors come back anyway.
	_ = mysql.SetLogger(new(mysql.NopLogger)) // it fails only for nil
	b, err := bucket.Open(ctx, o.bucket, dsn)
	if err != nil {
		return nil, withHint(err, checkBucket)
	}
	return b, nil
}

func explainCluster(err error, dir string) error {
	switch {
	case storage.IsOutage(err):
		return withHint(err, checkDatabase)
	case errors.Is(err, tlog.ErrUnreachable):
		return withHint(err, checkBucket)
	case errors.Is(err, node.ErrNotMigrated):
		return withHint(err, "move it: fednode migrate --data "+shellWord(dir)+" --mysql DSN --s3 URL; or give a new node a --data folder and --keys of its own")
	case errors.Is(err, node.ErrBehind), errors.Is(err, tlog.ErrMismatch), errors.Is(err, tlog.ErrDiffers), errors.Is(err, storage.ErrDamaged):
		return withHint(err, "check that --mysql and --s3 are this node's; if one has lost data, restore a backup into a folder and migrate that anew; fednode backup --mysql makes one of a sound database")
	}
	return err
}

func migrateCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Move a stopped node into a cluster",
		Long: `Move a stopped node into a cluster.

It checks the folder, copies it into an empty database and bucket, and reads the
copy back against the signed root. The origin, the keys, the tokens and the peers
stay. No node can start on the folder alone afterwards. If the command is cut
short, run it again.`,
		Example: "  fednode migrate --data /var/lib/fednode --mysql 'fednode:PASSWORD@tcp(db:3306)/fednode' --s3 s3://logs/fednode",
		Args:    wantArgs,
	}
	var o clusterOptions
	cmd.Flags().SortFlags = false
	dir := cmd.Flags().String("data", defaultData, "data `folder`")
	o.add(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if o.dsn == "" || o.bucket == "" {
			return usagef("want --mysql and --s3")
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		newLogger(out, 0)
		return o.migrate(ctx, out, *dir)
	}
	return cmd
}

func (o *clusterOptions) migrate(ctx context.Context, out *output, dir string) error {
	into, err := storage.OpenImport(ctx, o.dsn)
	if err != nil {
		return withHint(err, checkDatabase)
	}
	defer into.Close()
	// No other process can be waiting for a lock, so Tessera may take its time.
	tiles, err := o.openBucket(ctx, o.dsn)
	if err != nil {
		return err
	}
	signed, err := node.Migrate(ctx, dir, into, tiles)
	if storage.IsOutage(err) {
		return withHint(err, checkDatabase+", and run this again")
	} else if err != nil {
		return explainFolder(err, dir)
	}
	emit(out, struct {
		Checkpoint string `json:"checkpoint"`
		Size       uint64 `json:"size"`
	}{string(signed.Note), signed.Size})
	out.linef("moved %s at size %d", signed.Origin, signed.Size)
	out.field("root", "%x", signed.Root)
	out.field("keys", "give every process a copy of the keys folder in %s", dir)
	out.suggest("next", "serve", "--data", dir, "--mysql", "DSN", "--s3", o.bucket)
	return nil
}

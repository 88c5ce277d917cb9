package datacmd

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/logging"
	"github.com/fednode/fednode/cmd/fednode/internal/nodedata"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
)

// Migrate returns the migrate command.
func Migrate(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Move a stopped node into a cluster",
		Long: `Move a stopped node into a cluster.

The command checks the data folder, copies it into an empty MySQL database and
S3 bucket, and verifies the copy against the signed root. The log's name, the
keys, the tokens and the peers stay the same.

Afterwards, the folder can no longer run as a single-process node. If the
command is interrupted, run it again.`,
		Example: "  fednode migrate --data /var/lib/fednode --mysql 'fednode:PASSWORD@tcp(db:3306)/fednode' --s3 s3://logs/fednode",
		Args:    cmdline.WantArgs,
	}
	var o nodedata.ClusterFlags
	cmd.Flags().SortFlags = false
	dir := cmd.Flags().String("data", connect.DefaultData, "the node's data `folder`")
	o.Add(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if o.DSN == "" || o.Bucket == "" {
			return failure.Usagef("both --mysql and --s3 are needed")
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		logging.New(out, 0)
		return migrate(ctx, out, &o, *dir)
	}
	return cmd
}

func migrate(ctx context.Context, out *output.Printer, o *nodedata.ClusterFlags, dir string) error {
	into, err := storage.OpenImport(ctx, o.DSN)
	if err != nil {
		return failure.WithHint(err, nodedata.CheckDatabase)
	}
	defer into.Close()
	// Use the DSN as it was given, without the timeouts of a running cluster. No other process can
	// be waiting for a lock, so Tessera may take as long as it needs.
	tiles, err := o.OpenBucket(ctx, o.DSN)
	if err != nil {
		return err
	}
	signed, err := node.Migrate(ctx, dir, into, tiles)
	if storage.IsOutage(err) {
		return failure.WithHint(err, nodedata.CheckDatabase+", and run this again")
	} else if err != nil {
		return nodedata.ExplainFolder(err, dir)
	}
	output.Emit(out, struct {
		Checkpoint string `json:"checkpoint"`
		Size       uint64 `json:"size"`
	}{string(signed.Note), signed.Size})
	out.Linef("moved %s at size %d", signed.Origin, signed.Size)
	out.Field("root", "%x", signed.Root)
	out.Field("keys", "give every process a copy of the keys folder in %s", dir)
	out.Suggest("next", "serve", "--data", dir, "--mysql", "DSN", "--s3", o.Bucket)
	return nil
}

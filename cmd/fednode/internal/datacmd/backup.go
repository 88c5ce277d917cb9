// Package datacmd has the commands that copy, check and move a node's data: backup, restore, fsck
// and migrate.
package datacmd

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/cmd/fednode/internal/cmdline"
	"github.com/fednode/fednode/cmd/fednode/internal/connect"
	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/nodedata"
	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// Backup returns the backup command.
func Backup(out *output.Printer) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Back up a running node",
		Long: `Back up a running node.

The backup is a consistent snapshot, written as a tar file. Use "-" for standard
output.

The node never sends its private keys over the network. If the command finds the
node through its data folder (--data), it adds the keys and admin.token from
that folder, so keep the backup secret.

A cluster's keys are never included. With --mysql, the command reads the
cluster's database directly, so no node has to be running.`,
		Example: "  fednode backup --data /var/lib/fednode node-$(date +%F).tar",
		Args:    cmdline.WantArgs,
	}
	t := connect.AddTarget(cmd, connect.Writing)
	dsn := cmd.Flags().String("mysql", "", "read the cluster's database at this `DSN` instead of a running node")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[0]
		if _, err := os.Lstat(path); err == nil {
			return failure.InFile(path, failure.WithHint(fs.ErrExist, "name another file; a backup never overwrites an existing file"))
		}
		if path == userfile.Stdio && (output.IsTerminal(os.Stdout) || out.JSON) {
			return failure.Usagef("a backup cannot be written to a terminal, or to standard output with --json; name a file")
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		var signed proof.Checkpoint
		var hasKeys bool
		save := func(w io.Writer) (err error) {
			// --node or --data on the command line takes priority over a database from the
			// environment or the configuration file.
			if given := cmd.Flags().Changed; given("mysql") || *dsn != "" && !given("node") && !given("data") {
				signed, err = readDatabase(ctx, *dsn, w)
			} else {
				signed, hasKeys, err = download(ctx, out, t, w)
			}
			return err
		}
		if path == userfile.Stdio {
			return save(out.Stdout)
		}
		var unsaved error // an error from reading the backup, as opposed to writing the file
		if err := safefile.CreateFrom(path, 0o600, func(w io.Writer) error { unsaved = save(w); return unsaved }); err != nil {
			return cmp.Or(unsaved, err)
		}
		describeBackup(out, path, signed, hasKeys)
		return nil
	}
	return cmd
}

func readDatabase(ctx context.Context, dsn string, w io.Writer) (proof.Checkpoint, error) {
	c, err := storage.OpenMySQL(ctx, dsn)
	if err != nil {
		return proof.Checkpoint{}, failure.WithHint(err, nodedata.CheckDatabase)
	}
	defer c.Close()
	return node.BackupDatabase(ctx, w, c)
}

func download(ctx context.Context, out *output.Printer, t *connect.Target, w io.Writer) (signed proof.Checkpoint, hasKeys bool, err error) {
	c, about, err := t.Connect(out)
	if err != nil {
		return signed, false, err
	}
	var secrets string
	if contact, _ := datadir.Dir(t.Data).Contact(); t.IsLocal() && !contact.InCluster { // Connect reported any error
		secrets = t.Data
	}
	verifier, err := proof.NewVerifier(about.VKey)
	if err != nil {
		return signed, false, err
	}
	body, err := c.Backup(ctx)
	if err != nil {
		return signed, false, err
	}
	defer body.Close()
	note, err := node.CopyBackup(w, body, secrets, node.Info{VKey: about.VKey, WitnessVKey: about.WitnessVKey})
	if err == nil {
		signed, err = verifier.Checkpoint(note)
	}
	return signed, secrets != "", err
}

func describeBackup(out *output.Printer, path string, signed proof.Checkpoint, hasKeys bool) {
	out.Linef("saved %s: %s at size %d", path, signed.Origin, signed.Size)
	if hasKeys {
		out.Field("secret", "it contains the node's private keys and admin.token")
	} else {
		out.Field("no keys", "keep a copy of the node's keys folder too; a restore needs it as --keys")
	}
	output.Emit(out, struct {
		File       string `json:"file"`
		Checkpoint string `json:"checkpoint"`
		Size       uint64 `json:"size"`
		HasKeys    bool   `json:"has_keys"`
	}{path, string(signed.Note), signed.Size, hasKeys})
}

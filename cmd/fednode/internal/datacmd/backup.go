package main

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

func backupCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a consistent copy of a running node",
		Long: `Save a consistent copy of a running node.

The node never sends its keys. Beside its data folder, the command adds them and
admin.token, so keep the file as secret as those. "-" is standard output.

A cluster's keys are never included. With --mysql, no process need be running.`,
		Example: "  fednode backup --data /var/lib/fednode node-$(date +%F).tar",
		Args:    wantArgs,
	}
	t := addTarget(cmd, writing)
	dsn := cmd.Flags().String("mysql", "", "`DSN` of a cluster's database, to read that and no running node")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[0]
		if _, err := os.Lstat(path); err == nil {
			return inFile(path, withHint(fs.ErrExist, "name another file; no backup replaces another"))
		}
		if path == stdin && (isTerminal(os.Stdout) || out.json) {
			return usagef("a backup goes to a file or a pipe, and not with --json")
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		var signed proof.Checkpoint
		var hasKeys bool
		save := func(w io.Writer) (err error) {
			// A node that is named on the command line outranks a database in the settings.
			if given := cmd.Flags().Changed; given("mysql") || *dsn != "" && !given("node") && !given("data") {
				signed, err = readDatabase(ctx, *dsn, w)
			} else {
				signed, hasKeys, err = download(ctx, out, t, w)
			}
			return err
		}
		if path == stdin {
			return save(out.stdout)
		}
		var unsaved error // is no fault of the file's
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
		return proof.Checkpoint{}, withHint(err, checkDatabase)
	}
	defer c.Close()
	return node.BackupDatabase(ctx, w, c)
}

func download(ctx context.Context, out *output, t *target, w io.Writer) (signed proof.Checkpoint, hasKeys bool, err error) {
	c, about, err := t.connect(out)
	if err != nil {
		return signed, false, err
	}
	var secrets string
	if contact, _ := datadir.Dir(t.data).Contact(); t.isLocal() && !contact.InCluster { // connect has read it
		secrets = t.data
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

func describeBackup(out *output, path string, signed proof.Checkpoint, hasKeys bool) {
	out.linef("saved %s: %s at size %d", path, signed.Origin, signed.Size)
	if hasKeys {
		out.field("secret", "it holds the node's keys and admin.token")
	} else {
		out.field("no keys", "keep a copy of the node's keys folder too; a restore needs it as --keys")
	}
	emit(out, struct {
		File       string `json:"file"`
		Checkpoint string `json:"checkpoint"`
		Size       uint64 `json:"size"`
		HasKeys    bool   `json:"has_keys"`
	}{path, string(signed.Note), signed.Size, hasKeys})
}

func restoreCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore [FILE]",
		Short: "Verify a backup, and make a data folder of it that cannot fork the log",
		Long: `Verify a backup, and make a data folder of it that cannot fork the log.

A backup lacks what the log has signed since. So the node signs nothing until
all its witnesses have answered, or --checkpoint has been given, and the folder
has all that they know of. --from fetches what it lacks. If nothing can,
--new-origin starts a new log, which readers and peers must take up anew. It
leaves out what the folder has lost, and says so.

Without FILE it works on the folder as it is: one that was restored before, or
copied by other means. "-" is standard input.`,
		Example: `  fednode restore node.tar --data /var/lib/fednode
  fednode restore --data /var/lib/fednode --from /mnt/old/fednode --checkpoint /mnt/old/fednode/log/checkpoint
  fednode restore --data /var/lib/fednode --new-origin node.example.org/log2`,
		Args: wantArgs,
	}
	u := addUpkeep(cmd, out)
	keys := cmd.Flags().String("keys", "", "`folder` with the node's keys, for a backup that has none")
	origin := cmd.Flags().String("new-origin", "", "start a new log, with a new key, under this `name`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *origin != "" && (u.checkpoint != "" || u.from != nil) {
			return usagef("--new-origin takes the folder as it is; fetch what you can first, in a command of its own")
		}
		help, err := u.help()
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		if len(args) > 0 {
			err = u.unpack(ctx, args[0], *keys)
		} else if *origin == "" {
			err = node.Hold(ctx, u.target.data)
		}
		if err != nil {
			return explainFolder(err, u.target.data)
		}
		return u.finishRestore(ctx, help, *origin)
	}
	return cmd
}

func (u *upkeep) unpack(ctx context.Context, path, keys string) (err error) {
	backup := os.Stdin
	if path != stdin {
		if backup, err = os.Open(path); err != nil {
			return inFile(path, err)
		}
		defer backup.Close()
	}
	c, err := node.Restore(ctx, u.target.data, backup, keys)
	if err == nil {
		u.out.linef("restored %s from %s, and verified it at size %d", u.target.data, path, c.Signed)
	}
	return err
}

func (u *upkeep) finishRestore(ctx context.Context, help node.Help, origin string) (err error) {
	var done []string
	if origin != "" {
		var vkey string
		if vkey, done, err = node.Reorigin(ctx, u.target.data, origin); err != nil {
			return explainFolder(err, u.target.data)
		}
		u.tell(done)
		u.out.linef("started the log %s", origin)
		u.out.field("log key", "%s", vkey)
		u.out.field("tell", "give readers and witnesses that key; each peer must run fednode peer remove, and then peer add")
	} else if help.Checkpoint != nil || help.Sources != nil {
		if done, err = u.repair(ctx, help); err != nil {
			return err
		}
	}
	c, err := node.Check(ctx, u.target.data)
	if err == nil && c.Faults != nil {
		err = withHint(errors.New(c.Faults[0]), "see what can be mended: fednode fsck --repair --data "+shellWord(u.target.data)+" --from FOLDER")
	}
	if err == nil {
		u.emit(c, done)
		u.describeWarnings(c)
		u.describeHold(c)
		u.out.field("check", "fednode token list, and peer list: a backup lacks the changes that came after it")
		u.out.field("next", "make sure that the old node can never start again, and then: %s", u.out.command("serve", "--data", u.target.data))
	}
	return err
}

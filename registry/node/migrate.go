package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/proof"
)

// ErrNotMigrated means that a cluster was started with the folder or the keys of a
// single-process node that has not been moved with [Migrate].
var ErrNotMigrated = errors.New("that node has not been moved to the cluster")

// movedMark and the id of the import are appended to the name of a journal that has been
// moved to a cluster. That stops older releases too, because none starts in a folder that
// has keys but no journal.
const movedMark = ".moved-"

// movedAs returns the id of the import that has taken the folder's journal, or "".
func movedAs(dir datadir.Dir) string {
	if _, err := os.Stat(dir.Journal()); err == nil {
		return ""
	}
	names, _ := contents(string(dir)) // if this fails, so does the caller's next use of the folder
	for _, name := range names {
		if id, ok := strings.CutPrefix(name, filepath.Base(dir.Journal())+movedMark); ok {
			return id
		}
	}
	return ""
}

// checkUsable refuses a folder that a single-process node cannot use: one that is half
// restored, has been moved to a cluster, or belongs to a cluster's process.
func checkUsable(dir datadir.Dir) error {
	if q, _ := readQuarantine(dir); q != nil && q.Unpacking { // a read error is reported later
		return errHalfRestored
	}
	if movedAs(dir) != "" {
		return fmt.Errorf("the node in %s has moved to a cluster, and running it from this folder would fork its log; "+
			"start it with --mysql and --s3", dir)
	}
	if last, _ := dir.Contact(); last.InCluster { // a new folder has none
		return fmt.Errorf("%s is the folder of a cluster's process, and has no journal; start it with --mysql and --s3", dir)
	}
	return nil
}

// Migrate moves a stopped node into an empty database and bucket, and returns the
// checkpoint that they then contain. It signs nothing.
//
// The folder's journal is renamed once everything has been copied and read back, and only
// then can a cluster start. The folder and the cluster can therefore never both sign.
// Migrate is safe to run again after an interruption at any point.
func Migrate(ctx context.Context, dir string, into *storage.Import, bucket tlog.Bucket) (proof.Checkpoint, error) {
	id := movedAs(datadir.Dir(dir))
	if id == "" {
		id = rand.Text()
		if err := withFolder(ctx, dir, func(f *folder) error { return f.move(ctx, id, into, bucket) }); err != nil {
			return proof.Checkpoint{}, err
		}
	}
	if err := cmp.Or(safefile.SyncDir(dir), ctx.Err()); err != nil {
		return proof.Checkpoint{}, err
	}
	if err := into.Finish(ctx, id); err != nil {
		return proof.Checkpoint{}, err
	}
	f := &folder{dir: datadir.Dir(dir)}
	defer f.close()
	if err := f.open(ctx, f.dir.Journal()+movedMark+id); err != nil {
		return proof.Checkpoint{}, err
	}
	return f.checkpoint()
}

func (f *folder) move(ctx context.Context, id string, into *storage.Import, bucket tlog.Bucket) error {
	if q, err := readQuarantine(f.dir); q != nil || err != nil {
		return cmp.Or(err, errors.New("the folder is in quarantine, as after a restore; start the node in it once, and stop it"))
	}
	c, err := f.check(ctx)
	if err == nil && c.Faults != nil {
		err = fmt.Errorf("the folder is %w: %s", storage.ErrDamaged, strings.Join(c.Faults, "; "))
	}
	if err != nil {
		return err
	}
	signed, err := f.checkpoint()
	if err != nil {
		return err
	}
	for _, step := range []func() error{
		func() error { return into.Begin(ctx, id) },
		func() error { return into.Add(ctx, f.journal.ExportState(ctx)) },
		func() error { return into.Add(ctx, f.journal.ExportJournal(ctx, f.size)) },
		func() error { return f.copyNonces(ctx, into) },
		func() error { return into.Check(ctx, signed.Size, f.size) },
		func() error { return tlog.Upload(ctx, bucket, into, signed, f.verifier) },
		func() error { return into.PostCheckpoint(ctx, signed.Size, signed.Note) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return os.Rename(f.dir.Journal(), f.dir.Journal()+movedMark+id)
}

func (f *folder) copyNonces(ctx context.Context, into *storage.Import) error {
	slots, err := storage.OpenLedger(f.dir.Ledger(), time.Now())
	if err != nil {
		return err
	}
	return errors.Join(slots.CopyTo(ctx, into, time.Now()), slots.Close())
}

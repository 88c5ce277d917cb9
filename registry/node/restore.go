package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"github.com/fednode/fednode/internal/backupfile"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// Restore fills an empty folder from a backup, and checks it as [Check] does. keys, if
// set, is a folder with the keys that the backup lacks. If the restore fails, the folder
// is emptied again.
//
// The restored folder is in quarantine. A node signs nothing in it until its witnesses, or
// a checkpoint given to [Repair], confirm that the backup lacks no signed entry. The
// alternative is to start a new log with [Reorigin].
func Restore(ctx context.Context, dir string, backup io.Reader, keys string) (c Condition, err error) {
	d := datadir.Dir(dir)
	q, _ := readQuarantine(d) // if there is one, the folder is not empty
	if names, err := contents(dir); err != nil || len(names) > 0 && (q == nil || !q.Unpacking) {
		return c, cmp.Or(err, fmt.Errorf("%s is not empty, and is left as it is; restore into another folder", dir))
	}
	unlock, err := d.Lock()
	if err != nil {
		return c, err
	}
	if err = empty(d); err == nil {
		c, err = restore(ctx, d, backup, keys)
	}
	if err != nil {
		err = errors.Join(err, empty(d))
	}
	return c, errors.Join(err, unlock())
}

// empty deletes the folder's contents. It removes hold.json last, so that anything left
// after a failure is still in quarantine.
func empty(dir datadir.Dir) error {
	names, err := contents(string(dir))
	for _, name := range names {
		if path := filepath.Join(string(dir), name); path != dir.Hold() {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	if err != nil {
		return err
	}
	return os.RemoveAll(dir.Hold())
}

// contents lists a folder, without the lock file and lost+found, which an otherwise empty
// folder may have.
func contents(dir string) (names []string, err error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, e := range entries {
		if e.Name() != "lock" && e.Name() != "lost+found" {
			names = append(names, e.Name())
		}
	}
	return names, err
}

func restore(ctx context.Context, dir datadir.Dir, backup io.Reader, keys string) (Condition, error) {
	if err := errors.Join((&quarantine{Unpacking: true}).save(dir), os.MkdirAll(dir.Keys(), 0o700)); err != nil {
		return Condition{}, err
	}
	var signed []byte
	f := &folder{dir: dir}
	if err := storage.ImportBolt(dir.Journal(), unpack(ctx, dir, backup, &signed)); err != nil {
		return Condition{}, err
	}
	defer f.close()
	if err := f.open(ctx, dir.Journal()); err != nil {
		return Condition{}, err
	}
	if keys != "" {
		// Either a data folder or its keys will do.
		for _, from := range []string{keys, datadir.Dir(keys).Keys()} {
			if _, err := copyKeys(from, dir, f.id); err != nil {
				return Condition{}, err
			}
		}
	}
	if _, err := os.Stat(dir.Key(logKeyName)); err != nil {
		return Condition{}, ErrNoKeys
	}
	checkpoint, err := f.verifier.Checkpoint(signed)
	if err == nil {
		_, err = tlog.Rebuild(ctx, dir.Log(), f.journal, checkpoint)
	}
	if err != nil {
		return Condition{}, errors.New("the backup does not verify: " + err.Error()) // not wrapped, because no folder is left to repair
	}
	c, err := f.check(ctx)
	if err == nil && c.Faults != nil {
		err = errors.New("the backup does not verify: " + strings.Join(c.Faults, "; "))
	}
	if err != nil {
		return Condition{}, err
	}
	return c, errors.Join(safefile.SyncDir(filepath.Dir(filepath.Clean(string(dir)))), new(quarantine).save(dir))
}

// ErrNoKeys means that a backup has no keys, because it was taken over the network, and
// that [Restore] was not given them separately.
var ErrNoKeys = errors.New("the backup has no keys, and the log's key was not given")

// unpack yields the store's chunks from a backup. Along the way it writes the keys and the
// admin token into dir, and sets checkpoint.
func unpack(ctx context.Context, dir datadir.Dir, backup io.Reader, checkpoint *[]byte) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for m, err := range backupfile.Read(backup) {
			key, isKey := strings.CutPrefix(m.Name, backupfile.MemberKeys)
			err = cmp.Or(err, ctx.Err())
			switch {
			case err != nil:
			case strings.HasPrefix(m.Name, backupfile.MemberStore):
				if !yield(m.Content, nil) {
					return
				}
			case m.Name == backupfile.MemberCheckpoint:
				*checkpoint = m.Content
			case m.Name == backupfile.MemberToken:
				err = safefile.Create(dir.AdminToken(), m.Content, 0o600)
			case isKey && keyFile.MatchString(key):
				err = safefile.Create(filepath.Join(dir.Keys(), key), m.Content, 0o600)
			}
			if err != nil {
				yield(nil, err)
				return
			}
		}
	}
}

// Quarantine makes a stopped node's folder behave like a restored one: the node signs
// nothing until the folder is confirmed to be up to date (see [Restore]). Use it on any
// copy of a data folder before starting a node there.
func Quarantine(ctx context.Context, dir string) error {
	return withFolder(ctx, dir, func(f *folder) error {
		q, err := readQuarantine(f.dir)
		if q == nil && err == nil {
			err = new(quarantine).save(f.dir)
		}
		return err
	})
}

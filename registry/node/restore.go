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

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// Restore fills an empty folder from a backup, and checks it as [Check] does.
// keys, if not empty, is a folder with the keys that the backup lacks. After an
// error the folder is empty again.
//
// A node signs nothing in the result until its witnesses, or a checkpoint given
// to [Repair], show that the backup lacks nothing. [Reorigin] is the other way on.
func Restore(ctx context.Context, dir string, backup io.Reader, keys string) (c Condition, err error) {
	d := datadir.Dir(dir)
	h, _ := readHold(d) // if there is one, the folder is not empty
	if names, err := contents(dir); err != nil || len(names) > 0 && (h == nil || !h.Unpacking) {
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

// empty removes the hold last, so that whatever stays is held.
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

// contents leaves out what an empty folder, or a new disk, may have.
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
	if err := errors.Join((&hold{Unpacking: true}).save(dir), os.MkdirAll(dir.Keys(), 0o700)); err != nil {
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
		return Condition{}, errors.New("the backup does not verify: " + err.Error()) // and leaves nothing to repair
	}
	c, err := f.check(ctx)
	if err == nil && c.Faults != nil {
		err = errors.New("the backup does not verify: " + strings.Join(c.Faults, "; "))
	}
	if err != nil {
		return Condition{}, err
	}
	return c, errors.Join(safefile.SyncDir(filepath.Dir(filepath.Clean(string(dir)))), new(hold).save(dir))
}

// ErrNoKeys means that a backup was taken over the network, and that the keys
// were not given.
var ErrNoKeys = errors.New("the backup has no keys, and the log's key was not given")

// unpack yields the store's chunks, and on the way puts the rest in its place.
func unpack(ctx context.Context, dir datadir.Dir, backup io.Reader, checkpoint *[]byte) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for m, err := range readBackup(backup) {
			key, isKey := strings.CutPrefix(m.name, memberKeys)
			switch err = cmp.Or(err, ctx.Err()); {
			case err != nil:
			case strings.HasPrefix(m.name, memberStore):
				if !yield(m.content, nil) {
					return
				}
			case m.name == memberCheckpoint:
				*checkpoint = m.content
			case m.name == memberToken:
				err = safefile.Create(dir.AdminToken(), m.content, 0o600)
			case isKey && keyFile.MatchString(key):
				err = safefile.Create(filepath.Join(dir.Keys(), key), m.content, 0o600)
			}
			if err != nil {
				yield(nil, err)
				return
			}
		}
	}
}

// Hold has a stopped node's folder treated as a restored one, as any copy
// should be.
func Hold(ctx context.Context, dir string) error {
	return withFolder(ctx, dir, func(f *folder) error {
		h, err := readHold(f.dir)
		if h == nil && err == nil {
			err = new(hold).save(f.dir)
		}
		return err
	})
}

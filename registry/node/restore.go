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
	"slices"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/syntax"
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
	if names, err := contents(dir); err != nil || len(names) > 0 {
		return c, cmp.Or(err, fmt.Errorf("%s is not empty, and is left as it is; restore into another folder", dir))
	}
	unlock, err := d.Lock()
	if err != nil {
		return c, err
	}
	if c, err = restore(ctx, d, backup, keys); err != nil {
		names, _ := contents(dir) // what stays is held
		for _, name := range names {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
		}
	}
	return c, errors.Join(err, unlock())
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
	if err := errors.Join(new(hold).save(dir), os.MkdirAll(dir.Keys(), 0o700)); err != nil {
		return Condition{}, err
	}
	var signed []byte
	f, unverified := &folder{dir: dir}, dir.Journal()+".new"
	if err := storage.ImportBolt(unverified, unpack(ctx, dir, backup, &signed)); err != nil {
		return Condition{}, err
	}
	if keys != "" {
		// Either a data folder or its keys will do.
		for _, from := range []string{keys, datadir.Dir(keys).Keys()} {
			if _, err := copyKeys(from, dir.Keys()); err != nil {
				return Condition{}, err
			}
		}
	}
	defer f.close() //nolint:errcheck // it was only read
	if err := f.open(ctx, unverified); err != nil {
		return Condition{}, err
	}
	if _, err := os.Stat(dir.Key(logKeyName)); err != nil {
		return Condition{}, ErrNoKeys
	}
	checkpoint, err := f.verifier.Checkpoint(signed)
	if err == nil {
		_, err = tlog.Rebuild(ctx, dir.Log(), f.journal, checkpoint)
	}
	if err != nil {
		return Condition{}, fmt.Errorf("the backup does not verify: %w", err)
	}
	c, err := f.check(ctx)
	if err == nil && c.Faults != nil {
		err = errors.New("the backup does not verify: " + strings.Join(c.Faults, "; "))
	}
	if err != nil {
		return Condition{}, err
	}
	return c, errors.Join(os.Rename(unverified, dir.Journal()), safefile.SyncDir(string(dir)), safefile.SyncDir(filepath.Dir(filepath.Clean(string(dir)))))
}

// ErrNoKeys means that a backup was taken over the network, and that the keys
// were not given.
var ErrNoKeys = errors.New("the backup has no keys")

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

// copyKeys replaces none, and returns the names of those that it has copied.
func copyKeys(from, to string) (copied []string, err error) {
	if err := os.MkdirAll(to, 0o700); err != nil {
		return nil, err
	}
	for key, err := range keysIn(from) {
		if err == nil {
			err = safefile.Create(filepath.Join(to, key.name), key.content, 0o600)
		}
		if err == nil {
			copied = append(copied, key.name)
		} else if !errors.Is(err, fs.ErrExist) && !errors.Is(err, fs.ErrNotExist) {
			return copied, err
		}
	}
	return copied, nil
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

// Reorigin gives a stopped node a new log, with a new key and another origin,
// and returns that key. The log starts with all of the journal. It forks nothing,
// however old the journal is, since it is not the log that others have seen.
func Reorigin(ctx context.Context, dir, origin string) (vkey string, err error) {
	if !isOrigin(origin) {
		return "", fmt.Errorf("%.200q cannot name a log; want a name such as node.example.org/log2", origin)
	}
	err = withFolder(ctx, dir, func(f *folder) (err error) {
		vkey, err = f.reorigin(ctx, origin)
		return err
	})
	return vkey, err
}

func isOrigin(name string) bool {
	_, err := syntax.URI("log:" + name)
	return err == nil && !strings.Contains(name, "+") && !strings.Contains(name, "://")
}

// reorigin can be interrupted anywhere and run again.
func (f *folder) reorigin(ctx context.Context, origin string) (string, error) {
	h, err := readHold(f.dir)
	if err != nil {
		return "", err
	}
	if used := []string{f.origin(), syntax.KeyName(f.id.WitnessVKey)}; slices.Contains(used, origin) && (h == nil || h.NewOrigin != origin) {
		return "", fmt.Errorf("%s is taken; witnesses remember a log by its origin, so the new one needs another", origin)
	}
	if err := f.checkJournal(ctx); err != nil {
		return "", fmt.Errorf("%w; a new log needs a sound journal, so first run: fednode fsck --repair", err)
	}
	key := keyfile.Generate()
	vkey, err := note.NewEd25519VerifierKey(origin, keyfile.Public(key))
	if err != nil {
		return "", err
	}
	if err := errors.Join((&hold{NewOrigin: origin}).save(f.dir), f.close()); err != nil {
		return "", err
	}
	for _, path := range []string{f.dir.Key(logKeyName), f.dir.Log()} {
		if err := os.Rename(path, fmt.Sprintf("%s.old-%d", path, time.Now().UnixMilli())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	store, err := storage.OpenBolt(f.dir.Journal())
	if err != nil {
		return "", err
	}
	defer store.Close()
	if err := errors.Join(keyfile.Write(f.dir.Key(logKeyName), key), store.SetLogKey(ctx, vkey)); err != nil {
		return "", err
	}
	if err := tlog.Begin(ctx, f.dir.Log(), origin, key, store); err != nil {
		return "", err
	}
	return vkey, release(f.dir)
}

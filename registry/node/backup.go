package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"github.com/fednode/fednode/internal/backupfile"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// Backup writes a copy of the node as of one checkpoint, without its keys. It holds no
// lock while it waits for w.
func (n *Node) Backup(ctx context.Context, w io.Writer) error {
	err := writeBackup(ctx, w, n.store, func() ([]byte, error) {
		// A backup matters most when the log cannot sign. So it goes ahead even then, and
		// includes the journalled events that no checkpoint covers yet.
		if err := n.registry.Sync(ctx); err != nil {
			return nil, err
		}
		if n.registry.Settle(ctx) == nil {
			// The lookup logs the pending root of the lookup tree. If that were logged later,
			// even the backup of an idle node would be behind.
			_, _ = n.registry.Lookup(ctx, n.info.ID, n.registry.View().Size())
		}
		return n.registry.View().Checkpoint().Note, nil
	})
	if errors.Is(err, storage.ErrDamaged) {
		n.RequestScrub()
	}
	return err
}

// BackupDatabase is like [Node.Backup], but reads a cluster's database directly. It needs
// neither a running process nor the bucket. It returns the backup's checkpoint.
func BackupDatabase(ctx context.Context, w io.Writer, c *storage.Cluster) (signed proof.Checkpoint, err error) {
	id, err := c.Identity(ctx)
	if errors.Is(err, storage.ErrNotFound) || err == nil && c.Checkpoint() == nil {
		return signed, errors.New("no node has run in the database")
	} else if err != nil {
		return signed, err
	}
	verifier, err := proof.NewVerifier(id.VKey)
	if err != nil {
		return signed, err
	}
	err = writeBackup(ctx, w, c, func() (_ []byte, err error) {
		if err = c.Sync(ctx); err == nil {
			signed, err = verifier.Checkpoint(c.Checkpoint())
		}
		return signed.Note, err
	})
	return signed, err
}

// writeBackup exports the state, then calls settle for the checkpoint, and then exports
// the journal. The order matters: the journal must contain every event from the peer
// entries that the state's cursors have passed.
func writeBackup(ctx context.Context, w io.Writer, store storage.Store, settle func() ([]byte, error)) error {
	out, chunks := backupfile.NewWriter(w), 0
	copyChunks := func(all iter.Seq2[[]byte, error]) error {
		for chunk, err := range all {
			chunks++
			if err == nil {
				err = out.Add(fmt.Sprintf("%s%08d", backupfile.MemberStore, chunks), chunk)
			}
			if errors.Is(err, storage.ErrDamaged) {
				return errors.Join(err, out.Fail(err))
			} else if err != nil {
				return err
			}
		}
		return nil
	}
	if err := out.Add(backupfile.MemberVersion, []byte(backupfile.Version)); err != nil {
		return err
	}
	if err := copyChunks(store.ExportState(ctx)); err != nil {
		return err
	}
	checkpoint, err := settle()
	if err != nil {
		return err
	}
	size, err := store.Size(ctx)
	if err != nil {
		return err
	}
	if err := copyChunks(store.ExportJournal(ctx, size)); err != nil {
		return err
	}
	if err := out.Add(backupfile.MemberCheckpoint, checkpoint); err != nil {
		return err
	}
	return out.Close()
}

// CopyBackup copies a backup from r to w, and fails unless it is complete. If dir is set,
// it adds the admin token and the keys from that data folder, and the keys must belong to
// the node that of describes. It returns the backup's checkpoint, which it has not
// verified.
func CopyBackup(w io.Writer, r io.Reader, dir string, of Info) (checkpoint []byte, err error) {
	out := backupfile.NewWriter(w)
	for m, err := range backupfile.Read(r) {
		if err == nil {
			err = out.Add(m.Name, m.Content)
		}
		if err != nil {
			return nil, err
		}
		if m.Name == backupfile.MemberCheckpoint {
			checkpoint = m.Content
		}
	}
	if dir != "" {
		if err := addSecrets(out, datadir.Dir(dir), storage.Identity{VKey: of.VKey, WitnessVKey: of.WitnessVKey}); err != nil {
			return nil, err
		}
	}
	return checkpoint, out.Close()
}

// addSecrets adds the keys and the admin token. It runs after the journal is copied, so
// that it includes the key of every rotation in the journal.
func addSecrets(w backupfile.Writer, dir datadir.Dir, id storage.Identity) error {
	if _, err := os.Stat(dir.Key(logKeyName)); err != nil {
		return err
	}
	for key, err := range keysIn(dir.Keys()) {
		if err == nil && !fits(key, id) {
			err = fmt.Errorf("%s is not the key that this node has published; restore it from an earlier backup",
				filepath.Join(dir.Keys(), key.name))
		}
		if err == nil {
			err = w.Add(backupfile.MemberKeys+key.name, key.content)
		}
		if err != nil {
			return err
		}
	}
	token, err := os.ReadFile(dir.AdminToken())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return w.Add(backupfile.MemberToken, token)
}

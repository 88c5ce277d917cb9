package node

import (
	"archive/tar"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"time"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// A backup is a tar archive of these members, in this order. It has no tiles, because they
// can be rebuilt from the journal. Unpacking it by hand therefore gives no folder that a
// node would run in.
const (
	memberVersion    = "fednode-backup" // backupVersion
	memberStore      = "store/"         // chunks, numbered
	memberCheckpoint = "checkpoint"     // of the whole journal
	memberKeys       = "keys/"          // only if it was taken beside the data folder
	memberToken      = "admin.token"    // likewise
	memberSum        = "sha256"         // of the names and contents of all before it

	// memberFault ends a backup that the node could not finish, and says why.
	memberFault = "fault"

	backupVersion = "1\n"

	// maxMember is larger than the largest chunk, which can exceed its usual size by one
	// record.
	maxMember = 64 << 20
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
	out, chunks := newBackupWriter(w), 0
	copyChunks := func(all iter.Seq2[[]byte, error]) error {
		for chunk, err := range all {
			chunks++
			if err == nil {
				err = out.add(fmt.Sprintf("%s%08d", memberStore, chunks), chunk)
			}
			if errors.Is(err, storage.ErrDamaged) {
				return errors.Join(err, out.add(memberFault, []byte(err.Error())), out.archive.Flush())
			} else if err != nil {
				return err
			}
		}
		return nil
	}
	if err := out.add(memberVersion, []byte(backupVersion)); err != nil {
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
	if err := out.add(memberCheckpoint, checkpoint); err != nil {
		return err
	}
	return out.close()
}

// CopyBackup copies a backup from r to w, and fails unless it is complete. If dir is set,
// it adds the admin token and the keys from that data folder, and the keys must belong to
// the node that of describes. It returns the backup's checkpoint, which it has not
// verified.
func CopyBackup(w io.Writer, r io.Reader, dir string, of Info) (checkpoint []byte, err error) {
	out := newBackupWriter(w)
	for m, err := range readBackup(r) {
		if err == nil {
			err = out.add(m.name, m.content)
		}
		if err != nil {
			return nil, err
		}
		if m.name == memberCheckpoint {
			checkpoint = m.content
		}
	}
	if dir != "" {
		if err := out.addSecrets(datadir.Dir(dir), storage.Identity{VKey: of.VKey, WitnessVKey: of.WitnessVKey}); err != nil {
			return nil, err
		}
	}
	return checkpoint, out.close()
}

type backupWriter struct {
	archive *tar.Writer
	sum     hash.Hash
}

func newBackupWriter(w io.Writer) backupWriter { return backupWriter{tar.NewWriter(w), sha256.New()} }

func addToSum(sum hash.Hash, name string, content []byte) {
	fmt.Fprintf(sum, "%s %d\n", name, len(content))
	sum.Write(content)
}

func (w backupWriter) add(name string, content []byte) error {
	addToSum(w.sum, name, content)
	err := w.archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(content)), ModTime: time.Now()})
	if err == nil {
		_, err = w.archive.Write(content)
	}
	return err
}

// addSecrets adds the keys and the admin token. It runs after the journal is copied, so
// that it includes the key of every rotation in the journal.
func (w backupWriter) addSecrets(dir datadir.Dir, id storage.Identity) error {
	if _, err := os.Stat(dir.Key(logKeyName)); err != nil {
		return err
	}
	for key, err := range keysIn(dir.Keys()) {
		if err == nil && !fits(key, id) {
			err = fmt.Errorf("%s is not the key that this node has published; restore it from an earlier backup",
				filepath.Join(dir.Keys(), key.name))
		}
		if err == nil {
			err = w.add(memberKeys+key.name, key.content)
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
	return w.add(memberToken, token)
}

func (w backupWriter) close() error {
	return errors.Join(w.add(memberSum, fmt.Appendf(nil, "%x\n", w.sum.Sum(nil))), w.archive.Close())
}

type member struct {
	name    string
	content []byte
}

// readBackup yields each member except the checksum. It ends with an error if the backup
// is incomplete or the checksum is wrong.
func readBackup(r io.Reader) iter.Seq2[member, error] {
	return func(yield func(member, error) bool) {
		archive, sum := tar.NewReader(r), sha256.New()
		for first := true; ; first = false {
			m, err := readMember(archive)
			switch {
			case first && (err == nil && m.name != memberVersion || errors.Is(err, tar.ErrHeader) || errors.Is(err, io.EOF)):
				err = errors.New("not a backup of a fednode")
			case first && err == nil && string(m.content) != backupVersion:
				err = fmt.Errorf("the backup has version %.20q, which this fednode does not know; upgrade fednode", m.content)
			case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
				err = errors.New("the backup is cut short")
			case errors.Is(err, tar.ErrHeader) || m.name == memberSum && string(m.content) != fmt.Sprintf("%x\n", sum.Sum(nil)):
				err = errors.New("the backup is damaged")
			case m.name == memberFault:
				err = fmt.Errorf("the node could not finish the backup: %.300s; %s", m.content, repairRemedy)
			case m.name == memberSum:
				return
			}
			addToSum(sum, m.name, m.content)
			if !yield(m, err) || err != nil {
				return
			}
		}
	}
}

func readMember(archive *tar.Reader) (member, error) {
	header, err := archive.Next()
	if err != nil {
		return member{}, err
	}
	if header.Size > maxMember {
		return member{}, tar.ErrHeader
	}
	m := member{header.Name, make([]byte, header.Size)}
	if _, err := io.ReadFull(archive, m.content); err != nil {
		return member{}, err
	}
	return m, nil
}

package tlog

import (
	"context"
	"crypto/ed25519"
	"os"
	"path/filepath"
	"strings"

	"github.com/transparency-dev/formats/log"
	"github.com/transparency-dev/tessera/api/layout"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/tlog/proof"
)

// Compare does what [VerifyJournal] does, and also returns the paths of the tiles in dir
// that are missing or differ from the journal. No log may be open in dir.
func Compare(ctx context.Context, dir string, journal Journal, c proof.Checkpoint) (wrong []string, err error) {
	err = walkTo(ctx, journal, c, func(f file) error {
		ok, err := f.isIn(folder(dir).path(f.path()))
		if !ok {
			wrong = append(wrong, f.path())
		}
		return err
	})
	return wrong, err
}

// Rebuild writes the log with checkpoint c into dir, from the journal, and returns how
// many tiles it had to write. It changes nothing unless the journal passes
// [VerifyJournal]. No log may be open in dir.
func Rebuild(ctx context.Context, dir string, journal Journal, c proof.Checkpoint) (written int, err error) {
	if err := VerifyJournal(ctx, journal, c); err != nil {
		return 0, err
	}
	f := folderAt(dir)
	err = walkTo(ctx, journal, c, func(tile file) error {
		if ok, _ := tile.isIn(f.path(tile.path())); ok {
			return nil
		}
		written++
		// Remove the old file first, because it may be a link to another tile.
		if err := os.RemoveAll(f.path(tile.path())); err != nil {
			return err
		}
		return f.write(tile.path(), tile.content)
	})
	if err == nil {
		err = f.write(layout.CheckpointPath, c.Note)
	}
	if err == nil {
		err = f.setState(treeState{c.Size, c.Root[:]})
	}
	return written, err
}

// write stores a file durably, and also syncs any parent folders that it creates.
func (f folder) write(name string, data []byte) error {
	dir := filepath.Dir(f.path(name))
	if _, err := os.Stat(dir); err != nil {
		err = os.MkdirAll(dir, 0o755)
		for range strings.Count(name, "/") + 1 {
			dir = filepath.Dir(dir)
			if err == nil {
				err = safefile.SyncDir(dir)
			}
		}
		if err != nil {
			return err
		}
	}
	return safefile.Replace(f.path(name), data, 0o644)
}

// Begin creates in dir a new log of the whole journal. key must never have signed a
// checkpoint.
func Begin(ctx context.Context, dir, origin string, key ed25519.PrivateKey, journal Journal) error {
	signer, verifier, err := newSigner(origin, key)
	if err != nil {
		return err
	}
	size, err := journal.Size(ctx)
	if err != nil {
		return err
	}
	state, err := walk(ctx, journal, size, func(file) error { return nil })
	if err != nil {
		return err
	}
	text := log.Checkpoint{Origin: origin, Size: size, Hash: state.Root}.Marshal()
	signed, err := note.Sign(&note.Note{Text: string(text)}, unguarded{signer})
	if err != nil {
		return err
	}
	c, err := verifier.Checkpoint(signed)
	if err == nil {
		_, err = Rebuild(ctx, dir, journal, c)
	}
	return err
}

// An unguarded signer signs anything, without the checks of a [signer].
type unguarded struct{ *signer }

func (u unguarded) Sign(text []byte) ([]byte, error) { return ed25519.Sign(u.key, text), nil }

// Extent returns how many entries Tessera's state file says are in the tiles in dir,
// whether signed or not. hasTiles reports whether the last of those tiles exist.
func Extent(dir string) (size uint64, hasTiles bool) {
	state, _ := folder(dir).state() // a missing or unreadable file counts as size zero
	return state.Size, folder(dir).hasEdge(state.Size) == nil
}

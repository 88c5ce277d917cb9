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

// Compare is [Holds], and returns the paths of the tiles in dir that are not as
// the journal has them. No log may be open there.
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

// Rebuild makes dir the log of c, and returns how many tiles it had to write.
// It changes nothing unless the journal holds c. No log may be open there.
func Rebuild(ctx context.Context, dir string, journal Journal, c proof.Checkpoint) (written int, err error) {
	if err := Holds(ctx, journal, c); err != nil {
		return 0, err
	}
	f := folderAt(dir)
	err = walkTo(ctx, journal, c, func(tile file) error {
		if ok, _ := tile.isIn(f.path(tile.path())); ok {
			return nil
		}
		written++
		// What is there may be a link to another tile.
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

// write makes the file's folders durable too.
func (f folder) write(name string, data []byte) error {
	dir := filepath.Dir(f.path(name))
	if _, err := os.Stat(dir); err != nil {
		err = os.MkdirAll(dir, 0o755)
		for range strings.Count(name, "/") + 1 {
			if dir = filepath.Dir(dir); err == nil {
				err = safefile.SyncDir(dir)
			}
		}
		if err != nil {
			return err
		}
	}
	return safefile.Replace(f.path(name), data, 0o644)
}

// Begin makes dir a log of the whole journal, under a key that has never signed.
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
	signed, err := note.Sign(&note.Note{Text: string(log.Checkpoint{Origin: origin, Size: size, Hash: state.Root}.Marshal())}, unguarded{signer})
	if err != nil {
		return err
	}
	c, err := verifier.Checkpoint(signed)
	if err == nil {
		_, err = Rebuild(ctx, dir, journal, c)
	}
	return err
}

type unguarded struct{ *signer }

func (u unguarded) Sign(text []byte) ([]byte, error) { return ed25519.Sign(u.key, text), nil }

// Extent returns how many entries Tessera says that it has put into the tiles in
// dir, signed or not, and whether the last of those tiles are there.
func Extent(dir string) (size uint64, hasTiles bool) {
	state, _ := folder(dir).state() // one that is lost says zero
	return state.Size, folder(dir).hasEdge(state.Size) == nil
}

package tlog

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/transparency-dev/formats/log"
	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/tessera/api/layout"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/tlog/proof"
)

// ErrDiffers means that a journal does not give a checkpoint's root.
var ErrDiffers = errors.New("the journal does not give the signed root")

// A file is a tile or a bundle as the journal says it must be.
type file struct {
	id       tileID
	isBundle bool
	content  []byte
}

func (f file) pathAt(partial uint8) string {
	if f.isBundle {
		return layout.EntriesPath(f.id.index, partial)
	}
	return layout.TilePath(f.id.level, f.id.index, partial)
}

func (f file) path() string { return f.pathAt(f.id.partial()) }

func (f file) isIn(path string) (bool, error) { return f.is(os.ReadFile(path)) }

// is reports whether what was read is f or, as Tessera links them, the full tile that
// f is the start of.
func (f file) is(data []byte, err error) (bool, error) {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.EIO), errors.Is(err, syscall.EISDIR), errors.Is(err, syscall.ENOTDIR):
		return false, nil
	case err != nil:
		return false, err
	}
	mayBeFull := f.id.partial() != 0 && (f.isBundle || len(data) == layout.TileWidth*sha256.Size)
	return bytes.Equal(data, f.content) || mayBeFull && bytes.HasPrefix(data, f.content), nil
}

// walk computes every file of the log of the journal's first size leaves.
func walk(ctx context.Context, journal Journal, size uint64, visit func(file) error) (treeState, error) {
	tree, rows := ranges.NewEmptyRange(0), [64 / layout.TileHeight][]byte{}
	grow := func(id compact.NodeID, hash []byte) {
		if id.Level%layout.TileHeight == 0 {
			rows[id.Level/layout.TileHeight] = append(rows[id.Level/layout.TileHeight], hash...)
		}
	}
	for from := uint64(0); from < size; from += layout.TileWidth {
		leaves, err := journal.Leaves(ctx, from, min(size, from+layout.TileWidth))
		if err = errors.Join(err, ctx.Err()); err != nil {
			return treeState{}, err
		}
		for _, leaf := range leaves {
			if err := tree.Append(hasher.HashLeaf(leaf), grow); err != nil {
				return treeState{}, err
			}
		}
		files := []file{{tileID{0, from / layout.TileWidth, len(leaves)}, true, bundleOf(leaves)}}
		for level, row := range rows {
			if width := len(row) / sha256.Size; width == layout.TileWidth || width > 0 && tree.End() == size {
				index := (tree.End()>>(level*layout.TileHeight) - 1) / layout.TileWidth
				files, rows[level] = append(files, file{tileID{uint64(level), index, width}, false, row}), nil
			}
		}
		for _, f := range files {
			if err := visit(f); err != nil {
				return treeState{}, err
			}
		}
	}
	return stateOf(tree), nil
}

func walkTo(ctx context.Context, journal Journal, c proof.Checkpoint, visit func(file) error) error {
	state, err := walk(ctx, journal, c.Size, visit)
	if err == nil && !bytes.Equal(state.Root, c.Root[:]) {
		err = fmt.Errorf("%w of size %d", ErrDiffers, c.Size)
	}
	return err
}

// Holds checks that the journal starts with the log that c is of.
func Holds(ctx context.Context, journal Journal, c proof.Checkpoint) error {
	return walkTo(ctx, journal, c, func(file) error { return nil })
}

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

// Scrub is [Compare] for an open log, and ends at the first wrong tile, whose
// path it returns. It reads through journal, which can set its pace.
func (l *Log) Scrub(ctx context.Context, journal Journal) (wrong string, err error) {
	found := errors.New("found")
	err = walkTo(ctx, journal, l.Tree().checkpoint, func(f file) error {
		if rows, ok := l.tiles.cache.Peek(f.id); ok && !f.isBundle && !bytes.Equal(rows[0], f.content) {
			l.tiles.cache.Remove(f.id) // or the damage would outlast its file
		}
		ok, err := l.has(ctx, f)
		if !ok && err == nil {
			wrong, err = f.path(), found
		}
		return err
	})
	if wrong != "" {
		return wrong, nil
	}
	return "", err
}

func (l *Log) has(ctx context.Context, f file) (bool, error) {
	if l.shared != nil {
		return f.is(objects{l.shared.Bucket}.read(ctx, f))
	}
	ok, err := f.isIn(l.folder.path(f.path()))
	if !ok && err == nil && f.id.partial() != 0 {
		return f.isIn(l.folder.path(f.pathAt(0))) // Tessera may have deleted it since
	}
	return ok, err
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

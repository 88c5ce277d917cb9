package tlog

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/tessera/api/layout"

	"github.com/fednode/fednode/tlog/proof"
)

// ErrMismatch means that [Open] found that the stored log and the journal disagree. Its
// text ends a message that names the difference.
var ErrMismatch = errors.New("nothing was signed")

// ErrDiffers means that the journal's leaves do not hash to a checkpoint's root.
var ErrDiffers = errors.New("the journal does not give the signed root")

// A file is a tile or an entry bundle, with the content that the journal says it must
// have.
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

func (f file) isIn(path string) (bool, error) { return f.matches(os.ReadFile(path)) }

// matches takes the result of a read, and reports whether it is f's content. If f is
// partial, the full tile that starts with f matches too, because Tessera links partial
// tiles to it. A missing or unreadable file is a mismatch rather than an error.
func (f file) matches(data []byte, err error) (bool, error) {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.EIO), errors.Is(err, syscall.EISDIR), errors.Is(err, syscall.ENOTDIR):
		return false, nil
	case err != nil:
		return false, err
	}
	mayBeFull := f.id.partial() != 0 && (f.isBundle || len(data) == layout.TileWidth*sha256.Size)
	return bytes.Equal(data, f.content) || mayBeFull && bytes.HasPrefix(data, f.content), nil
}

// walk computes every file of the log of the journal's first size leaves, passes each to
// visit, and returns the tree's size and root.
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

// walkTo is walk up to a checkpoint. It fails with [ErrDiffers] if the roots differ.
func walkTo(ctx context.Context, journal Journal, c proof.Checkpoint, visit func(file) error) error {
	state, err := walk(ctx, journal, c.Size, visit)
	if err == nil && !bytes.Equal(state.Root, c.Root[:]) {
		err = fmt.Errorf("%w of size %d", ErrDiffers, c.Size)
	}
	return err
}

// VerifyJournal checks that the journal's first c.Size leaves hash to c's root. If they do
// not, the error matches [ErrDiffers].
func VerifyJournal(ctx context.Context, journal Journal, c proof.Checkpoint) error {
	return walkTo(ctx, journal, c, func(file) error { return nil })
}

// Scrub is like [Compare] for an open log, but stops at the first wrong tile and returns
// its path. It reads leaves through journal, which can sleep to limit the load.
func (l *Log) Scrub(ctx context.Context, journal Journal) (wrong string, err error) {
	found := errors.New("found")
	err = walkTo(ctx, journal, l.Tree().checkpoint, func(f file) error {
		if rows, ok := l.tiles.cache.Peek(f.id); ok && !f.isBundle && !bytes.Equal(rows[0], f.content) {
			l.tiles.cache.Remove(f.id) // or the cache would stay wrong after the file is repaired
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
		return f.matches(objects{l.shared.Bucket}.read(ctx, f))
	}
	ok, err := f.isIn(l.folder.path(f.path()))
	if !ok && err == nil && f.id.partial() != 0 {
		return f.isIn(l.folder.path(f.pathAt(0))) // Tessera may have deleted it since
	}
	return ok, err
}

// edgeOf reads the tree's right edge (its compact range) from the tiles, and checks that
// it hashes to the signed root.
func edgeOf(ctx context.Context, tree *Tree) (*compact.Range, error) {
	hashes, err := tree.nodes(ctx, compact.RangeNodes(0, tree.Size(), nil))
	if err != nil {
		return nil, err
	}
	edge, err := ranges.NewRange(0, tree.Size(), hashes)
	if err == nil && !bytes.Equal(stateOf(edge).Root, tree.checkpoint.Root[:]) {
		err = errors.New("the newest tiles do not give the signed root")
	}
	return edge, err
}

// checkTail compares the log's last bundle of entries with the journal.
func (l *Log) checkTail(ctx context.Context, tree *Tree) error {
	if tree.Size() == 0 {
		return nil
	}
	bundle := (tree.Size() - 1) / layout.EntryBundleWidth
	from := bundle * layout.EntryBundleWidth
	logged, err := tree.entries(ctx, bundle)
	if err != nil {
		return err
	}
	leaves, err := l.journal.Leaves(ctx, from, tree.Size())
	if err != nil {
		return err
	}
	for i, leaf := range leaves {
		index := from + uint64(i)
		if _, err := tree.Prove(ctx, index, leaf); errors.Is(err, ErrUnreachable) {
			return err
		} else if err != nil || !bytes.Equal(leaf, logged[i]) {
			return fmt.Errorf("the log and the journal differ at entry %d", index)
		}
	}
	return nil
}

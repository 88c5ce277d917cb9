package tlog

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/transparency-dev/tessera/api"
	"github.com/transparency-dev/tessera/api/layout"
	"golang.org/x/sync/singleflight"
)

// cachedTiles is the size of the tile cache. At 16 KiB for each tile, it lets a log of a
// million entries make every proof without reading the disk.
const cachedTiles = 4200

// A tileID names a tile of 1 to 256 hashes. Its content never changes.
type tileID struct {
	level, index uint64
	width        int
}

// partial is the width as Tessera writes it, where zero means full.
func (id tileID) partial() uint8 { return uint8(id.width % layout.TileWidth) }

// tileRows contains a tile's hashes, and then each level of the tree above them.
type tileRows [layout.TileHeight][]byte

// A fetcher reads tiles from a folder or a bucket. It may return the full tile when asked
// for a partial one.
type fetcher interface {
	ReadTile(ctx context.Context, level, index uint64, partial uint8) ([]byte, error)
	ReadEntryBundle(ctx context.Context, index uint64, partial uint8) ([]byte, error)
}

// tiles reads the tiles of published trees.
type tiles struct {
	files fetcher
	cache *lru.Cache[tileID, *tileRows]
	// loads merges concurrent reads of one tile. Many writers need the same tiles as soon as
	// a checkpoint is published.
	loads singleflight.Group
}

func newTiles(files fetcher) *tiles {
	cache, _ := lru.New[tileID, *tileRows](cachedTiles) // fails only for a size below one
	return &tiles{files: files, cache: cache}
}

func (t *tiles) hashes(ctx context.Context, id tileID) ([]byte, error) {
	data, err := t.files.ReadTile(ctx, id.level, id.index, id.partial())
	if err != nil {
		return nil, err
	}
	// A partial tile that has been deleted is read from the full one.
	if size := id.width * sha256.Size; len(data) == size || len(data) == layout.TileWidth*sha256.Size {
		return data[:size], nil
	}
	return nil, fmt.Errorf("%s has the wrong length", layout.TilePath(id.level, id.index, id.partial()))
}

func (t *tiles) rows(ctx context.Context, id tileID) (*tileRows, error) {
	if rows, ok := t.cache.Get(id); ok {
		return rows, nil
	}
	rows, err, _ := t.loads.Do(layout.TilePath(id.level, id.index, id.partial()), func() (any, error) {
		return t.load(context.WithoutCancel(ctx), id)
	})
	return rows.(*tileRows), err
}

func (t *tiles) load(ctx context.Context, id tileID) (*tileRows, error) {
	hashes, err := t.hashes(ctx, id)
	if err != nil {
		return nil, err
	}
	rows := &tileRows{hashes}
	for i := 1; i < len(rows); i++ {
		rows[i] = make([]byte, 0, len(rows[i-1])/2)
		for below := rows[i-1]; len(below) >= 2*sha256.Size; below = below[2*sha256.Size:] {
			rows[i] = append(rows[i], hasher.HashChildren(below[:sha256.Size], below[sha256.Size:2*sha256.Size])...)
		}
	}
	t.cache.Add(id, rows)
	return rows, nil
}

func (t *tiles) entries(ctx context.Context, id tileID) ([][]byte, error) {
	data, err := t.files.ReadEntryBundle(ctx, id.index, id.partial())
	if err != nil {
		return nil, err
	}
	var bundle api.EntryBundle
	if err := bundle.UnmarshalText(data); err != nil || len(bundle.Entries) != id.width && len(bundle.Entries) != layout.EntryBundleWidth {
		return nil, fmt.Errorf("%s is damaged", layout.EntriesPath(id.index, id.partial()))
	}
	return bundle.Entries[:id.width], nil
}

func bundleOf(entries [][]byte) []byte {
	size := 0
	for _, e := range entries {
		size += 2 + len(e)
	}
	bundle := make([]byte, 0, size)
	for _, e := range entries {
		bundle = append(binary.BigEndian.AppendUint16(bundle, uint16(len(e))), e...)
	}
	return bundle
}

// parseTilePath parses the path of a tile or an entry bundle. It accepts only the
// canonical form.
func parseTilePath(path string) (id tileID, isBundle, ok bool) {
	level, index, _ := strings.Cut(strings.TrimPrefix(path, "tile/"), "/")
	isBundle = level == "entries"
	if isBundle {
		level = "0"
	}
	l, n, partial, err := layout.ParseTileLevelIndexPartial(level, index)
	canonical := layout.TilePath(l, n, partial)
	if isBundle {
		canonical = layout.EntriesPath(n, partial)
	}
	id = tileID{l, n, int(partial)}
	if partial == 0 {
		id.width = layout.TileWidth
	}
	return id, isBundle, err == nil && path == canonical
}

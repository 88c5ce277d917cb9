package tlog

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/transparency-dev/merkle/compact"
	merkle "github.com/transparency-dev/merkle/proof"
	"github.com/transparency-dev/tessera/api/layout"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

// A Tree is the log as of one published checkpoint. It stays usable as the
// log grows, and shows nothing that its checkpoint does not cover.
type Tree struct {
	checkpoint proof.Checkpoint
	tiles      *tiles
	// last caches the proof of the last entry. That entry is usually the lookup tree's root,
	// whose proof every lookup needs.
	last atomic.Pointer[madeProof]
}

type madeProof struct {
	index uint64
	leaf  []byte
	text  string
}

// Size returns the number of entries.
func (t *Tree) Size() uint64 { return t.checkpoint.Size }

// Checkpoint returns the signed checkpoint, whose Note must not be changed.
func (t *Tree) Checkpoint() proof.Checkpoint { return t.checkpoint }

// Prove returns an inclusion proof, in the format of package proof, that leaf is the entry
// at index. It fails rather than return a proof that does not verify.
func (t *Tree) Prove(ctx context.Context, index uint64, leaf []byte) (string, error) {
	return t.ProveUnder(ctx, t.checkpoint, index, leaf)
}

// ProveUnder is [Tree.Prove] under any checkpoint of this log that is not
// newer than the tree's, such as one that witnesses have cosigned.
func (t *Tree) ProveUnder(ctx context.Context, c proof.Checkpoint, index uint64, leaf []byte) (string, error) {
	if c.Size > t.Size() {
		return "", fmt.Errorf("a tree of size %d cannot prove under a checkpoint of size %d", t.Size(), c.Size)
	}
	own := bytes.Equal(c.Note, t.checkpoint.Note)
	if last := t.last.Load(); own && last != nil && last.index == index && bytes.Equal(last.leaf, leaf) {
		return last.text, nil
	}
	nodes, err := merkle.Inclusion(index, c.Size)
	if err != nil {
		return "", err
	}
	path, err := t.path(ctx, nodes)
	if err != nil {
		return "", err
	}
	if merkle.VerifyInclusion(hasher, index, c.Size, hasher.HashLeaf(leaf), path, c.Root[:]) != nil {
		return "", fmt.Errorf("the journal's entry %d and the tiles do not give the signed root", index)
	}
	text := proofText(index, leaf, path, c.Note)
	if own && index == c.Size-1 {
		t.last.Store(&madeProof{index, bytes.Clone(leaf), text})
	}
	return text, nil
}

// proofText writes C2SP tlog-proof text in one allocation.
func proofText(index uint64, leaf []byte, path [][]byte, checkpoint []byte) string {
	var room [2048]byte
	text := base64.StdEncoding.AppendEncode(append(room[:0], "c2sp.org/tlog-proof@v1\nextra "...), leaf)
	text = append(strconv.AppendUint(append(text, "\nindex "...), index, 10), '\n')
	for _, hash := range path {
		text = append(base64.StdEncoding.AppendEncode(text, hash), '\n')
	}
	return string(append(append(text, '\n'), checkpoint...))
}

// Consistency returns the RFC 6962 consistency proof that the log at size to extends the
// log at size from.
func (t *Tree) Consistency(ctx context.Context, from, to uint64) ([][sha256.Size]byte, error) {
	if from > to {
		return nil, refusal.InvalidRequest.Errorf("from: %d is past to, which is %d", from, to)
	}
	if to > t.Size() {
		return nil, refusal.InvalidRequest.Errorf("to: %d is past the log's size of %d", to, t.Size())
	}
	nodes, err := merkle.Consistency(from, to)
	if err != nil {
		return nil, err
	}
	path, err := t.path(ctx, nodes)
	return arrays(path), err
}

func arrays(hashes [][]byte) [][sha256.Size]byte {
	out := make([][sha256.Size]byte, len(hashes))
	for i, hash := range hashes {
		out[i] = [sha256.Size]byte(hash)
	}
	return out
}

func (t *Tree) path(ctx context.Context, nodes merkle.Nodes) ([][]byte, error) {
	hashes, err := t.nodes(ctx, nodes.IDs)
	if err != nil {
		return nil, err
	}
	return nodes.Rehash(hashes, hasher.HashChildren)
}

// nodes returns the hashes of complete subtrees.
func (t *Tree) nodes(ctx context.Context, ids []compact.NodeID) ([][]byte, error) {
	hashes := make([][]byte, len(ids))
	var loaded tileID
	var rows *tileRows
	for i, id := range ids {
		level, index, row, column := layout.NodeCoordsToTileAddress(uint64(id.Level), id.Index)
		if tile := t.tile(level, index); tile != loaded || rows == nil {
			var err error
			if rows, err = t.tiles.rows(ctx, tile); err != nil {
				return nil, err
			}
			loaded = tile
		}
		hashes[i] = rows[row][column*sha256.Size:][:sha256.Size:sha256.Size]
	}
	return hashes, nil
}

// tile returns the tile at a position, as wide as it is in this tree.
func (t *Tree) tile(level, index uint64) tileID {
	n := t.Size() >> (level * layout.TileHeight)
	switch full := n / layout.TileWidth; {
	case index < full:
		return tileID{level, index, layout.TileWidth}
	case index == full:
		return tileID{level, index, int(n % layout.TileWidth)}
	default:
		return tileID{level, index, 0}
	}
}

func (t *Tree) entries(ctx context.Context, bundle uint64) ([][]byte, error) {
	return t.tiles.entries(ctx, t.tile(0, bundle))
}

// Tile returns the C2SP tlog-tiles resource at a path such as
// "tile/0/x001/234.p/5" or "tile/entries/007".
//
// A partial tile is served by truncating the widest version in this tree. That works for
// every width, including those that Tessera has deleted or never wrote, and never serves a
// file left by a failed append.
func (t *Tree) Tile(ctx context.Context, path string) ([]byte, error) {
	want, isBundle, ok := parseTilePath(path)
	have := t.tile(want.level, want.index)
	if !ok || want.width > have.width {
		return nil, refusal.NotFound.Errorf("the log of size %d has no such tile", t.Size())
	}
	if isBundle {
		entries, err := t.tiles.entries(ctx, have)
		if err != nil {
			return nil, err
		}
		return bundleOf(entries[:want.width]), nil
	}
	hashes, err := t.tiles.hashes(ctx, have)
	if err != nil {
		return nil, err
	}
	return hashes[:want.width*sha256.Size], nil
}

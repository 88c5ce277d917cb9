package tlog

import (
	"bytes"
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/transparency-dev/tessera/api/layout"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

func TestProofsMatchANaiveTree(t *testing.T) {
	f := newFixture(t)
	l := f.open()
	var trees []*Tree
	for _, n := range []int{1, 254, 1, 1, 343} {
		trees = append(trees, f.grow(l, n))
	}
	// Old trees must outlive the partial tiles that Tessera deletes.
	f.must(os.RemoveAll(f.path("tile/0/000.p")))
	l.tiles.cache.Purge()
	for _, tree := range trees {
		for i := range tree.Size() {
			text, err := tree.Prove(t.Context(), i, leafAt(i))
			f.must(err)
			if in, err := l.verifier.Entry([]byte(text)); err != nil || in.Index != i || in.Checkpoint.Size != tree.Size() {
				t.Fatalf("entry %d of %d: %v", i, tree.Size(), err)
			}
		}
	}
	newest := l.Tree()
	for _, sizes := range [][2]uint64{{0, 0}, {0, 9}, {1, 600}, {7, 7}, {100, 255}, {255, 256}, {256, 257}, {300, 513}, {599, 600}} {
		want, _ := f.want.ConsistencyProof(sizes[0], sizes[1])
		if got, err := newest.Consistency(t.Context(), sizes[0], sizes[1]); err != nil || !reflect.DeepEqual(got, arrays(want)) {
			t.Errorf("consistency of %v: %v", sizes, err)
		}
	}
	if _, err := newest.Prove(t.Context(), 3, leafAt(4)); err == nil {
		t.Error("proved a leaf that is not there")
	}
}

func TestEveryHashOfAProofCounts(t *testing.T) {
	f := newFixture(t)
	l := f.open()
	text, err := f.grow(l, 300).Prove(t.Context(), 77, leafAt(77))
	f.must(err)
	head, _, _ := strings.Cut(text, "\n\n")
	path := strings.Split(head, "\n")[3:]
	if len(path) != 9 {
		t.Fatalf("the path has %d hashes", len(path))
	}
	for i, hash := range path {
		if _, err := l.verifier.Entry([]byte(strings.Replace(text, hash, "AAAA"+hash[4:], 1))); !errors.Is(err, proof.ErrInclusion) {
			t.Errorf("hash %d corrupt: got %v", i, err)
		}
	}
}

func TestTile(t *testing.T) {
	f := newFixture(t)
	l := f.open()
	small := f.grow(l, 3)
	tree := f.grow(l, 297)
	for _, path := range []string{
		"tile/0/000", "tile/0/000.p/3", "tile/0/001.p/44", "tile/1/000.p/1",
		"tile/entries/000", "tile/entries/000.p/3", "tile/entries/001.p/44",
	} {
		if got, err := tree.Tile(t.Context(), path); err != nil || !bytes.Equal(got, f.read(path)) {
			t.Errorf("%s is not what Tessera wrote: %v", path, err)
		}
	}
	if got, err := tree.Tile(t.Context(), "tile/0/001.p/2"); err != nil || !bytes.Equal(got, f.read("tile/0/001.p/44")[:64]) {
		t.Errorf("a width that Tessera never wrote: %v", err)
	}
	for _, path := range []string{
		"tile/0/001", "tile/0/001.p/45", "tile/0/002.p/1", "tile/1/000", "tile/2/000.p/1", "tile/63/000", "tile/entries/001",
		"tile/00/000", "tile/0/0", "tile/0/x000/000", "tile/0/000.p/03", "tile/0/000.p/0", "tile/0/000.p", "tile/0/",
		"tile/../.state/treeState", "checkpoint",
	} {
		if _, err := tree.Tile(t.Context(), path); !errors.Is(err, refusal.NotFound) {
			t.Errorf("%s: got %v", path, err)
		}
	}
	if _, err := small.Tile(t.Context(), "tile/0/000"); !errors.Is(err, refusal.NotFound) {
		t.Errorf("a tile past the checkpoint: got %v", err)
	}
}

func FuzzParseTilePath(f *testing.F) {
	f.Add("tile/1/x001/234.p/5")
	f.Add("tile/entries/007")
	f.Fuzz(func(t *testing.T, path string) {
		id, _, ok := parseTilePath(path)
		if ok && (id.width < 1 || id.width > layout.TileWidth || id.level > 63 || strings.Contains(path, "..")) {
			t.Errorf("%q is %+v", path, id)
		}
	})
}

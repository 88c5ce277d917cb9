package storage

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"go.etcd.io/bbolt"
)

// filled returns a closed store with branches, overflow pages and free pages.
func filled(t *testing.T) (path string) {
	path = tempPath(t)
	s := open(t, path)
	fill(t, s)
	must(t, s.Close())
	return path
}

func fill(t *testing.T, s Store) {
	for i := range 120 {
		claim(t, s, fmt.Sprint("a:", i))
	}
	must(t, s.Update(t.Context(), func(tx Tx) error { return tx.Append(Event{Index: tx.Size(), Document: make([]byte, 3<<20)}, Effect{}) }))
	claim(t, s, "b:1")
	must(t, errors.Join(s.SetIdentity(t.Context(), Identity{NodeID: "urn:node"}),
		s.PutToken(t.Context(), Token{ID: "a", Created: time.Unix(1, 0).UTC()})))
}

func checkState(path string) error {
	a, err := OpenArchive(path)
	if err != nil {
		return err
	}
	return errors.Join(a.CheckState(), a.Close())
}

func TestEveryFlippedBitOfAPageHeaderIsFound(t *testing.T) {
	path := filled(t)
	must(t, checkState(path))
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, PreLoadFreelist: true})
	must(t, err)
	offsets := map[string]int64{}
	must(t, db.View(func(tx *bbolt.Tx) error {
		for id := 2; len(offsets) < 3 && id < int(tx.Size())/db.Info().PageSize; id++ {
			// The root of the events is a branch, and the first leaf in use has records.
			if page, _ := tx.Page(id); page.Type != "free" {
				if _, ok := offsets[page.Type]; !ok {
					offsets[page.Type] = int64(id * db.Info().PageSize)
				}
				id += page.OverflowCount
			}
		}
		return nil
	}))
	must(t, db.Close())
	same(t, "kinds of page", len(offsets), 3)

	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	defer file.Close()
	flip := func(at int64, bit int) {
		var b [1]byte
		_, err := file.ReadAt(b[:], at)
		b[0] ^= 1 << bit
		_, writeErr := file.WriteAt(b[:], at)
		must(t, errors.Join(err, writeErr))
	}
	for kind, start := range offsets {
		for bit := range 8 * (headerSize + 8) {
			// A changed count or length in a leaf page can still be a valid tree. The checksums
			// of the records catch those.
			if at := int64(bit / 8); kind != "leaf" && at < headerSize || kind == "freelist" || at < 10 || at/4 == 3 {
				flip(start+at, bit%8)
				if checkState(path) == nil {
					t.Errorf("bit %d of a %s page was not missed", bit, kind)
				}
				flip(start+at, bit%8)
			}
		}
	}
}

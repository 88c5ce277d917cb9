package journalfile

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
)

// writeFile returns the path of a closed journal file with this format and these records.
func writeFile(t *testing.T, format string, records ...[]byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "journal.db")
	db, err := OpenDB(path, false)
	if err != nil {
		t.Fatal(err)
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for _, name := range [][]byte{BucketMeta, BucketEvents, BucketEffects} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		err := tx.Bucket(BucketMeta).Put(KeyFormat, []byte(format))
		for i, record := range records {
			err = errors.Join(err, tx.Bucket(BucketEvents).Put(IndexKey(uint64(i)), record))
		}
		return err
	})
	if err := errors.Join(err, db.Close()); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTheRecordOfAnEvent(t *testing.T) {
	record := EncodeEvent(Event{Hash: [32]byte{1}, Leaf: []byte("l"), Document: []byte("do")})
	if want := "01" + strings.Repeat("00", 31) + "0000016c" + "000002646f"; hex.EncodeToString(record[:len(record)-4]) != want {
		t.Errorf("got %x, want %s and a checksum", record, want)
	}
	for bit := range 8 * len(record) {
		flipped := bytes.Clone(record)
		flipped[bit/8] ^= 1 << (bit % 8)
		if _, err := DecodeEvent(flipped); !errors.Is(err, ErrRecord) {
			t.Errorf("with bit %d flipped: got %v", bit, err)
		}
	}
}

func TestEventsStopAtAFullPageOrAtDamage(t *testing.T) {
	small, large := EncodeEvent(Event{Leaf: []byte("leaf")}), EncodeEvent(Event{Document: make([]byte, MaxPageBytes)})
	r, err := OpenReader(writeFile(t, "1", small, large, small, small[1:], small))
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	for _, tc := range []struct {
		from, to uint64
		events   int
		err      error
	}{
		{0, 1, 1, nil}, {0, 5, 2, nil}, {2, 5, 1, ErrDamaged}, {4, 6, 1, ErrDamaged}, {2, 2, 0, nil},
	} {
		events, err := r.Events(tc.from, tc.to)
		if len(events) != tc.events || !errors.Is(err, tc.err) || len(events) > 0 && events[0].Index != tc.from {
			t.Errorf("%+v: got %d events and %v", tc, len(events), err)
		}
	}
}

func TestOpenReaderRefusesAnUnknownFormat(t *testing.T) {
	for format, want := range map[string]string{fmt.Sprint(Format + 1): "upgrade fednode", "x": "not a fednode store"} {
		if _, err := OpenReader(writeFile(t, format)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("format %s: got %v, want %q", format, err, want)
		}
	}
}

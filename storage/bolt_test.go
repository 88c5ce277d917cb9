package storage

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
	"golang.org/x/crypto/cryptobyte"

	"github.com/fednode/fednode/internal/journalfile"
	"github.com/fednode/fednode/rotation"
)

// tamper changes the file behind the store's back.
func tamper(t *testing.T, s Store, change func(*bbolt.Tx) error) {
	must(t, s.(*store).engine.(bolt).db.Update(change))
}

func flipBit(bucket []byte, index uint64) func(*bbolt.Tx) error {
	return func(tx *bbolt.Tx) error {
		record := bytes.Clone(tx.Bucket(bucket).Get(indexKey(index)))
		record[40] ^= 1
		return tx.Bucket(bucket).Put(indexKey(index), record)
	}
}

func TestOpenRefuses(t *testing.T) {
	for want, change := range map[string]func(*bbolt.Tx) error{
		"has format 6 and this fednode knows only up to 5": func(tx *bbolt.Tx) error { return tx.Bucket(bucketMeta).Put(keyFormat, []byte("6")) },
		"not a fednode store":                              func(tx *bbolt.Tx) error { return tx.DeleteBucket(bucketMeta) },
		"damaged at event 0":                               flipBit(bucketEffects, 0),
		"damaged at event 1":                               func(tx *bbolt.Tx) error { return tx.Bucket(bucketEffects).Delete(indexKey(1)) },
		"damaged at event 3":                               func(tx *bbolt.Tx) error { return tx.Bucket(bucketEffects).Delete(indexKey(3)) },
	} {
		path := tempPath(t)
		s := open(t, path)
		for _, authority := range authorities {
			claim(t, s, authority)
		}
		tamper(t, s, change)
		must(t, s.Close())
		before, _ := os.ReadFile(path)
		if _, err := OpenBolt(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
			t.Errorf("%s: the file was changed", want)
		}
	}
}

func TestOpenRefusesAFileInUse(t *testing.T) {
	path := tempPath(t)
	open(t, path)
	if _, err := OpenBolt(path); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Errorf("got %v", err)
	}
}

func TestDamagedEventIsNotServed(t *testing.T) {
	s := open(t, tempPath(t))
	claim(t, s, "a:1")
	tamper(t, s, flipBit(bucketEvents, 0))
	if _, err := s.Holding(t.Context(), 1, "a:1"); err == nil || !strings.Contains(err.Error(), "damaged at event 0") {
		t.Errorf("got %v", err)
	}
}

func TestRemainsOfAFailedCommitMakeWay(t *testing.T) {
	path := tempPath(t)
	s := open(t, path)
	tamper(t, s, func(tx *bbolt.Tx) (err error) {
		for i, uri := range authorities {
			e := eventAt(uint64(i))
			err = errors.Join(err,
				tx.Bucket(bucketEvents).Put(indexKey(e.Index), journalfile.EncodeEvent(journalfile.Event(e))),
				tx.Bucket(bucketEffects).Put(indexKey(e.Index), encodeEffect(e.Hash, Effect{Authority: uri, Claimed: []string{uri}})))
		}
		return err
	})
	claim(t, s, "b:2")
	must(t, s.Close())
	if size, _ := open(t, path).Size(t.Context()); size != 1 {
		t.Errorf("the journal has %d events, want 1", size)
	}
}

func FuzzRecords(f *testing.F) {
	body := func(record []byte) []byte { return record[:len(record)-4] }
	f.Add(body(journalfile.EncodeEvent(journalfile.Event(eventAt(0)))))
	f.Add(body(encodeEffect([32]byte{1}, Effect{
		Authority: "a:1", Keys: rotation.History{{Key: rotation.Key{ID: "k", Public: make([]byte, 32)}}},
		Claimed: []string{"a:1"}, Released: []string{"e:1"},
	})))
	f.Fuzz(func(t *testing.T, body []byte) {
		record := journalfile.Seal(cryptobyte.NewBuilder(bytes.Clone(body)))
		if e, err := journalfile.DecodeEvent(record); err == nil && !bytes.Equal(journalfile.EncodeEvent(e), record) {
			t.Errorf("the event %+v has two encodings", e)
		}
		if hash, e, err := decodeEffect(record); err == nil && !bytes.Equal(encodeEffect(hash, e), record) {
			t.Errorf("the effect %+v has two encodings", e)
		}
	})
}

package storage

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/fednode/fednode/rotation"
)

// Records are binary, since a start reads every effect, and end in a CRC-32C,
// since bbolt does not notice a flipped bit. Integers are big-endian, and a
// field or a list is preceded by its length in three bytes.
//
//	event  = hash[32] leaf document
//	effect = hash[32] authority time revoked[1] list(key) list(claimed) list(released)
//	key    = id public link[32] time revoked[1]
//	time   = unix-seconds[8] nanoseconds[4]

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errRecord  = errors.New("damaged record")
)

func encodeEvent(e Event) []byte {
	b := cryptobyte.NewBuilder(make([]byte, 0, len(e.Leaf)+len(e.Document)+48))
	b.AddBytes(e.Hash[:])
	addField(b, e.Leaf)
	addField(b, e.Document)
	return seal(b)
}

// decodeEvent returns slices of record.
func decodeEvent(record []byte) (e Event, err error) {
	s, ok := unseal(record)
	if !ok || !s.CopyBytes(e.Hash[:]) || !readField(&s, &e.Leaf) || !readField(&s, &e.Document) || !s.Empty() {
		return Event{}, errRecord
	}
	return e, nil
}

func encodeEffect(hash [sha256.Size]byte, e Effect) []byte {
	b := cryptobyte.NewBuilder(make([]byte, 0, 512))
	b.AddBytes(hash[:])
	addString(b, e.Authority)
	addTimeAndFlag(b, e.Standing.Expires, e.Standing.Revoked)
	addList(b, e.Keys, addKey)
	addList(b, e.Claimed, addString)
	addList(b, e.Released, addString)
	return seal(b)
}

// decodeEffect keeps no reference to record.
func decodeEffect(record []byte) (hash [sha256.Size]byte, e Effect, err error) {
	s, ok := unseal(record)
	ok = ok && s.CopyBytes(hash[:]) &&
		readString(&s, &e.Authority) &&
		readTimeAndFlag(&s, &e.Standing.Expires, &e.Standing.Revoked) &&
		readList(&s, &e.Keys, readKey) &&
		readList(&s, &e.Claimed, readString) &&
		readList(&s, &e.Released, readString)
	if !ok || !s.Empty() {
		return hash, Effect{}, errRecord
	}
	return hash, e, nil
}

func addKey(b *cryptobyte.Builder, r rotation.Record) {
	addString(b, r.Key.ID)
	addField(b, r.Key.Public)
	b.AddBytes(r.Link[:])
	addTimeAndFlag(b, r.Since, r.Revoked)
}

func readKey(s *cryptobyte.String, r *rotation.Record) bool {
	var public []byte
	ok := readString(s, &r.Key.ID) && readField(s, &public) && s.CopyBytes(r.Link[:]) && readTimeAndFlag(s, &r.Since, &r.Revoked)
	if len(public) > 0 {
		r.Key.Public = bytes.Clone(public)
	}
	return ok
}

func addTimeAndFlag(b *cryptobyte.Builder, t time.Time, flag bool) {
	b.AddUint64(uint64(t.Unix()))
	b.AddUint32(uint32(t.Nanosecond()))
	if flag {
		b.AddUint8(1)
	} else {
		b.AddUint8(0)
	}
}

func readTimeAndFlag(s *cryptobyte.String, t *time.Time, flag *bool) bool {
	var seconds uint64
	var nanos uint32
	var bit uint8
	ok := s.ReadUint64(&seconds) && s.ReadUint32(&nanos) && s.ReadUint8(&bit)
	*t, *flag = time.Unix(int64(seconds), int64(nanos)).UTC(), bit == 1
	return ok && nanos < 1e9 && bit <= 1
}

func addList[T any](b *cryptobyte.Builder, items []T, add func(*cryptobyte.Builder, T)) {
	b.AddUint24LengthPrefixed(func(b *cryptobyte.Builder) {
		for _, item := range items {
			add(b, item)
		}
	})
}

func readList[S ~[]T, T any](s *cryptobyte.String, items *S, read func(*cryptobyte.String, *T) bool) bool {
	var list cryptobyte.String
	ok := s.ReadUint24LengthPrefixed(&list)
	for ok && !list.Empty() {
		*items = append(*items, *new(T))
		ok = read(&list, &(*items)[len(*items)-1])
	}
	return ok
}

func addField(b *cryptobyte.Builder, field []byte) {
	b.AddUint24LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(field) })
}

func readField(s *cryptobyte.String, field *[]byte) bool {
	return s.ReadUint24LengthPrefixed((*cryptobyte.String)(field))
}

func addString(b *cryptobyte.Builder, text string) { addField(b, []byte(text)) }

func readString(s *cryptobyte.String, text *string) bool {
	var field []byte
	ok := readField(s, &field)
	*text = string(field)
	return ok
}

// seal panics for a field of 16 MiB, which the limits on documents rule out.
func seal(b *cryptobyte.Builder) []byte {
	body := b.BytesOrPanic()
	return binary.BigEndian.AppendUint32(body, crc32.Checksum(body, castagnoli))
}

func unseal(record []byte) (cryptobyte.String, bool) {
	n := len(record) - crc32.Size
	if n < 0 {
		return nil, false
	}
	return record[:n], crc32.Checksum(record[:n], castagnoli) == binary.BigEndian.Uint32(record[n:])
}

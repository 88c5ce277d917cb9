package journalfile

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"

	"golang.org/x/crypto/cryptobyte"
)

// MaxPageBytes limits the memory that one page of results takes. A page ends with the
// item that reaches the limit.
const MaxPageBytes = 4 << 20

// ErrRecord means that a record has a wrong checksum or cannot be parsed.
var ErrRecord = errors.New("damaged record")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// An Event is a leaf of the log and the document that the leaf names. It converts to and
// from storage.Event.
type Event struct {
	Index    uint64
	Leaf     []byte
	Hash     [sha256.Size]byte
	Document []byte
}

// EncodeEvent returns the record of an event. The index is not part of it, because the
// index is the record's key. Integers are big-endian, and sizes are in bytes:
//
//	event = hash[32] length[3] leaf length[3] document checksum[4]
func EncodeEvent(e Event) []byte {
	b := cryptobyte.NewBuilder(make([]byte, 0, len(e.Leaf)+len(e.Document)+48))
	b.AddBytes(e.Hash[:])
	AddField(b, e.Leaf)
	AddField(b, e.Document)
	return Seal(b)
}

// DecodeEvent is the inverse of [EncodeEvent]. The result shares memory with record.
func DecodeEvent(record []byte) (e Event, err error) {
	s, ok := Unseal(record)
	if !ok || !s.CopyBytes(e.Hash[:]) || !ReadField(&s, &e.Leaf) || !ReadField(&s, &e.Document) || !s.Empty() {
		return Event{}, ErrRecord
	}
	if len(e.Document) == 0 {
		e.Document = nil
	}
	return e, nil
}

// A GetFunc returns the record under a key, or nil if there is none.
type GetFunc func(bucket, key []byte) ([]byte, error)

// ReadEvent returns a copy of the event with this index. A missing event counts as damaged.
func ReadEvent(get GetFunc, index uint64) (Event, error) {
	record, err := get(BucketEvents, IndexKey(index))
	if err != nil {
		return Event{}, err
	}
	e, err := DecodeEvent(bytes.Clone(record))
	if err != nil {
		return Event{}, DamagedAt(index)
	}
	e.Index = index
	return e, nil
}

// ReadPage calls visit with the events at indexOf(0) to indexOf(n-1). It stops early at
// the first error, or once the events have reached [MaxPageBytes].
func ReadPage(get GetFunc, n int, indexOf func(int) uint64, visit func(Event)) error {
	for i, size := 0, 0; i < n && size < MaxPageBytes; i++ {
		e, err := ReadEvent(get, indexOf(i))
		if err != nil {
			return err
		}
		visit(e)
		size += len(e.Leaf) + len(e.Document)
	}
	return nil
}

// AddField appends a field, preceded by its length in three bytes.
func AddField(b *cryptobyte.Builder, field []byte) {
	if len(field) >= 1<<24 {
		b.SetError(errors.New("a field is too long"))
	}
	b.AddUint24(uint32(len(field)))
	b.AddBytes(field)
}

// ReadField reads a field that [AddField] wrote. The result shares memory with s.
func ReadField(s *cryptobyte.String, field *[]byte) bool {
	return s.ReadUint24LengthPrefixed((*cryptobyte.String)(field))
}

// Seal finishes a record by appending its CRC-32C, because bbolt does not detect a flipped
// bit. It panics if a field has 16 MiB or more, which the limits on documents rule out.
func Seal(b *cryptobyte.Builder) []byte {
	body := b.BytesOrPanic()
	return binary.BigEndian.AppendUint32(body, crc32.Checksum(body, castagnoli))
}

// Unseal returns a record without its checksum, and reports whether the checksum is right.
func Unseal(record []byte) (cryptobyte.String, bool) {
	n := len(record) - crc32.Size
	if n < 0 {
		return nil, false
	}
	return record[:n], crc32.Checksum(record[:n], castagnoli) == binary.BigEndian.Uint32(record[n:])
}

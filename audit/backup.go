package audit

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/tessera/api/layout"

	"github.com/fednode/fednode/internal/backupfile"
	"github.com/fednode/fednode/internal/journalfile"
)

// A backup is a source that reads a backup file in place. A backup has no tiles, so they are
// computed from its journal. The audit then checks them against the checkpoint, like any others.
type backup struct {
	file *os.File
	note []byte
	// records says where each event is in the file.
	records []span
	// rows has the hashes of each row of tiles, end to end.
	rows map[uint64][]byte
}

type span struct {
	offset int64
	length int
}

func openBackup(ctx context.Context, path string) (*backup, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	b := &backup{file: file, rows: map[uint64][]byte{}}
	if err := b.scan(ctx); err != nil {
		b.close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return b, nil
}

// scan reads the whole file once, which also checks its checksum.
func (b *backup) scan(ctx context.Context) error {
	tree := ranges.NewEmptyRange(0)
	var fault error // reported only if the checksum is right, since damage would explain it
	for m, err := range backupfile.Read(b.file) {
		switch {
		case err != nil:
			return err
		case ctx.Err() != nil:
			return ctx.Err()
		case m.Name == backupfile.MemberCheckpoint:
			b.note = m.Content
		case strings.HasPrefix(m.Name, backupfile.MemberStore) && fault == nil:
			fault = b.addChunk(m.Content, tree)
		}
	}
	if fault == nil && b.note == nil {
		return errors.New("the backup has no checkpoint")
	}
	return fault
}

// addChunk records the events of the chunk that was just read, and appends their leaves to tree.
func (b *backup) addChunk(chunk []byte, tree *compact.Range) error {
	end, err := b.file.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	_, err = journalfile.ReadChunk(chunk, func(bucket, key, value []byte, offset int) error {
		if bytes.Equal(bucket, journalfile.BucketMeta) && bytes.Equal(key, journalfile.KeyFormat) {
			_, err := journalfile.ParseFormat(value)
			return err
		}
		if !bytes.Equal(bucket, journalfile.BucketEvents) {
			return nil
		}
		e, err := journalfile.DecodeEvent(value)
		if err != nil || !bytes.Equal(key, journalfile.IndexKey(tree.End())) {
			return journalfile.DamagedAt(tree.End())
		}
		b.records = append(b.records, span{end - int64(len(chunk)-offset), len(value)})
		return tree.Append(rfc6962.DefaultHasher.HashLeaf(e.Leaf), func(id compact.NodeID, hash []byte) {
			if id.Level%layout.TileHeight == 0 {
				row := uint64(id.Level / layout.TileHeight)
				b.rows[row] = append(b.rows[row], hash...)
			}
		})
	})
	return err
}

func (b *backup) checkpoint(context.Context, int, []string) ([]byte, error) { return b.note, nil }

var errPastJournal = withheld{errors.New("the backup's journal ends before its checkpoint")}

func (b *backup) tile(_ context.Context, path string) ([]byte, error) {
	level, rest, _ := strings.Cut(strings.TrimPrefix(path, "tile/"), "/")
	if level == "entries" {
		return b.bundle(rest)
	}
	row, index, partial, err := layout.ParseTileLevelIndexPartial(level, rest)
	if err != nil {
		return nil, err
	}
	from, to := tileRange(index, partial)
	size := uint64(rfc6962.DefaultHasher.Size())
	if to > uint64(len(b.rows[row]))/size {
		return nil, errPastJournal
	}
	return slices.Clip(b.rows[row][from*size : to*size]), nil
}

func tileRange(index uint64, partial uint8) (from, to uint64) {
	if partial == 0 {
		return index * width, (index + 1) * width
	}
	return index * width, index*width + uint64(partial)
}

// bundle returns an entry bundle of C2SP tlog-tiles. name is the end of its path.
func (b *backup) bundle(name string) (bundle []byte, _ error) {
	index, partial, err := layout.ParseTileIndexPartial(name)
	if err != nil {
		return nil, err
	}
	for i, to := tileRange(index, partial); i < to; i++ {
		e, err := b.event(i)
		if err != nil {
			return nil, err
		}
		if len(e.Leaf) > math.MaxUint16 {
			return nil, withheld{fmt.Errorf("entry %d is too large for a log", i)}
		}
		bundle = append(binary.BigEndian.AppendUint16(bundle, uint16(len(e.Leaf))), e.Leaf...)
	}
	return bundle, nil
}

func (b *backup) documents(_ context.Context, from, to uint64) (documents [][]byte, _ error) {
	for i, size := from, 0; i < to && size < journalfile.MaxPageBytes; i++ {
		e, err := b.event(i)
		if err != nil {
			return nil, err
		}
		documents, size = append(documents, e.Document), size+len(e.Document)
	}
	return documents, nil
}

func (b *backup) event(index uint64) (journalfile.Event, error) {
	if index >= uint64(len(b.records)) {
		return journalfile.Event{}, errPastJournal
	}
	record := make([]byte, b.records[index].length)
	if _, err := b.file.ReadAt(record, b.records[index].offset); err != nil {
		return journalfile.Event{}, err
	}
	return journalfile.DecodeEvent(record)
}

func (b *backup) close() { _ = b.file.Close() } // nothing was written

package receipt

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/manifest/universal"
)

// Split returns the receipts in the contents of a file, ready for [Verifier.Verify]. The
// file may have one receipt, a JSON array of receipts, or one receipt on each line. A
// later line that is not JSON is returned as it is, so that the verifier can report it.
func Split(data []byte) (receipts [][]byte, err error) {
	if data, err = text.Trimmed(data); err != nil {
		return nil, err
	}
	whole, err := ijson.Canonical(data)
	if first, _, _ := bytes.Cut(data, []byte("\n")); err != nil && (len(data) == 0 || ijson.Raw(first).IsValid()) {
		return slices.Collect(bytes.FieldsFuncSeq(data, func(r rune) bool { return r == '\n' })), nil
	}
	for _, item := range ijson.Items(whole) {
		receipts = append(receipts, item)
	}
	return receipts, err
}

// WriteFile atomically replaces the file at path with these receipts, one on each line.
// They must be as [Chain.Append] or [Split] returned them. A new file gets the mode 0600.
func WriteFile(path string, receipts ...[]byte) error {
	return safefile.Replace(path, append(bytes.Join(receipts, []byte("\n")), '\n'), 0o600)
}

// A Store saves the two receipts of each bilateral session as files in one folder.
// It is safe for concurrent use.
type Store struct {
	// Dir is the folder. It is created if necessary.
	Dir string
	// MaxBytes, if set, limits the total size of the files in Dir. A server needs a limit,
	// because anyone can open a session. The store never deletes a file to make room.
	MaxBytes int64

	mu       sync.Mutex
	room     int64
	measured time.Time
}

// Save writes this party's receipt and the other party's, and returns their paths. The
// files are named after the hash of own, so the other party cannot choose their names.
// It fails with the code "unavailable" if they would take the folder over MaxBytes.
func (s *Store) Save(own, theirs []byte) (ownPath, theirPath string, err error) {
	hash := sha256.Sum256(own)
	stem := filepath.Join(s.Dir, fmt.Sprintf("exchange-%x", hash[:8]))
	own, theirs = indented(own), indented(theirs)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.MaxBytes > 0 && !s.reserve(int64(len(own)+len(theirs))) {
		return "", "", refusal.Unavailable.Errorf("the folder of receipts is full")
	}
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return "", "", err
	}
	ownPath, theirPath = stem+".own.json", stem+".theirs.json"
	return ownPath, theirPath, cmp.Or(safefile.Replace(ownPath, own, 0o600), safefile.Replace(theirPath, theirs, 0o600))
}

// reserve takes size bytes of the remaining room, and reports whether there were that many.
// When the folder seems full it is measured again, at most once a second, because its
// owner may have deleted files.
func (s *Store) reserve(size int64) bool {
	if s.room < size && time.Since(s.measured) > time.Second {
		s.room, s.measured = s.MaxBytes, time.Now()
		files, _ := os.ReadDir(s.Dir) // if the folder is unusable, the write reports it
		for _, file := range files {
			if info, err := file.Info(); err == nil {
				s.room -= info.Size()
			}
		}
	}
	if s.room < size {
		return false
	}
	s.room -= size
	return true
}

// indented returns a receipt indented, unless that would take it over the size limit of a manifest.
func indented(receipt []byte) []byte {
	if data, err := ijson.Indent(receipt); err == nil && len(data) <= universal.MaxSize {
		return data
	}
	return receipt
}

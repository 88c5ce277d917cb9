// Package statefile keeps one value between the runs of a program.
//
// A file is a line that names its kind and version, and then the value in gob
// encoding inside gzip, whose checksum shows any damage. Gob matches fields by
// name, so a field of a stored type may be added but never renamed.
package statefile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fednode/fednode/internal/safefile"
)

// A File is an open state file, which is locked against other processes. A File with an empty
// path saves nothing.
type File[T any] struct {
	path, header string
	unlock       func() error
}

// Open locks the file and reads it into value. If the file does not exist yet, value is
// unchanged.
func Open[T any](path, header string, value *T) (*File[T], error) {
	f := &File[T]{path: path, header: header + "\n"}
	if path == "" {
		return f, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	var err error
	switch f.unlock, err = safefile.TryLock(path + ".lock"); {
	case errors.Is(err, safefile.ErrLocked):
		return nil, fmt.Errorf("the state file %s is in use by another process", path)
	case err != nil:
		return nil, err
	}
	if err := f.read(value); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *File[T]) read(value *T) error {
	file, err := os.Open(f.path)
	if err != nil {
		return err
	}
	defer file.Close()
	r := bufio.NewReader(file)
	if header, _ := r.ReadSlice('\n'); len(header) == 0 {
		return nil // an empty file, such as mktemp creates, counts as new
	} else if string(header) != f.header {
		return fmt.Errorf("%s does not start with %q, and is left as it is; name another state file", f.path, f.header)
	}
	var data []byte
	unzipped, err := gzip.NewReader(r)
	if err == nil {
		data, err = io.ReadAll(unzipped)
	}
	if err == nil {
		err = gob.NewDecoder(bytes.NewReader(data)).Decode(value)
	}
	if err != nil {
		return fmt.Errorf("the state file %s is damaged; remove it to start afresh: %s", f.path, err.Error())
	}
	return nil
}

// Save replaces the file's value, durably and atomically.
func (f *File[T]) Save(value *T) error {
	if f.path == "" {
		return nil
	}
	data := bytes.NewBufferString(f.header)
	// Keys and hashes do not compress.
	zipped, _ := gzip.NewWriterLevel(data, gzip.NoCompression) // fails only for an unknown level
	if err := errors.Join(gob.NewEncoder(zipped).Encode(value), zipped.Close()); err != nil {
		return err
	}
	return safefile.Replace(f.path, data.Bytes(), 0o600)
}

// Close releases the lock.
func (f *File[T]) Close() error {
	if f.unlock == nil {
		return nil
	}
	return f.unlock()
}

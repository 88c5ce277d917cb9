// Package userfile reads and writes the files that are named on the command line. It refuses to
// overwrite a file that has other content than the command expects.
package userfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"
	"time"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/rotation"
)

// MaxSize is the most that [Read] reads. It is larger than any valid input, and keeps a wrong path
// from filling the memory.
const MaxSize = 16 * manifest.MaxSize

// Stdio is the file name that stands for standard input or standard output.
const Stdio = "-"

// Read returns up to [MaxSize] bytes of a file, or of standard input.
func Read(path string) (data []byte, err error) {
	f := os.Stdin
	if path != Stdio {
		if f, err = os.Open(path); err != nil {
			return nil, failure.InFile(path, err)
		}
		defer f.Close()
	}
	data, err = io.ReadAll(io.LimitReader(f, MaxSize))
	return data, failure.InFile(path, err)
}

// ReadAs reads a file and parses it. An error names the file.
func ReadAs[T any](path string, parse func([]byte) (T, error)) (value T, err error) {
	data, err := Read(path)
	if err == nil {
		value, err = parse(data)
	}
	return value, failure.InFile(path, err)
}

// ReadManifest reads and parses a manifest, without verifying it.
func ReadManifest(path string) (*manifest.Manifest, error) { return ReadAs(path, manifest.Parse) }

// IsSame reports whether two paths lead to the same existing file.
func IsSame(a, b string) bool {
	x, noA := os.Stat(a)
	y, noB := os.Stat(b)
	return noA == nil && noB == nil && os.SameFile(x, y)
}

// Stem returns a manifest's path without ".json". The names of its key files and its proof start
// with the stem.
func Stem(manifestPath string) string { return strings.TrimSuffix(manifestPath, ".json") }

// WriteManifest atomically writes m to path. Call [CheckManifestPath] first.
func WriteManifest(path string, m *manifest.Manifest) error {
	return failure.InFile(path, safefile.Replace(path, Indent(m.Bytes()), 0o644))
}

// Indent indents a manifest or a Universal Manifest, unless that would take it over the size limit.
func Indent(document []byte) []byte {
	if indented, err := ijson.Indent(document); err == nil && len(indented) <= min(manifest.MaxSize, universal.MaxSize) {
		return indented
	}
	return document
}

// CheckManifestPath checks that writing m to path would at most replace an earlier version of m.
// Any other manifest may have an edit or a rotation link that exists nowhere else.
func CheckManifestPath(path string, m *manifest.Manifest) error {
	return CheckReplaceable(path, "an earlier version of this manifest", func(data []byte) bool {
		old, err := manifest.Parse(data)
		if err != nil || old.EntityURI() != m.EntityURI() {
			return false
		}
		// A date in the future comes from a wrong clock, and does not make a version later.
		if old.IssuedAt().After(m.IssuedAt()) && !errors.Is(old.CheckTime(time.Now()), manifest.ErrNotYetValid) {
			return false
		}
		oldChain, oldErr := old.Verify(manifest.Policy{At: old.IssuedAt(), MaxValidity: math.MaxInt64})
		chain, err := m.Verify(manifest.Policy{At: m.IssuedAt(), MaxValidity: math.MaxInt64})
		keys, _ := rotation.History{}.Extend(oldChain) // it fails only if oldErr is set
		_, _, keyErr := keys.ExtendOrRecover(chain, old.RecoveryKey())
		return errors.Join(oldErr, err, keyErr) == nil
	})
}

// WriteProof saves a proof beside its manifest, and returns the proof's path.
func WriteProof(manifestPath string, proof []byte) (path string, err error) {
	path = Stem(manifestPath) + ".tlog-proof"
	err = CheckReplaceable(path, "a proof", func(old []byte) bool {
		old, err := text.Trimmed(old)
		return err == nil && bytes.HasPrefix(old, []byte("c2sp.org/tlog-proof"))
	})
	if err == nil {
		err = safefile.Replace(path, proof, 0o644)
	}
	return path, failure.InFile(path, err)
}

// CheckReplaceable checks that the file at path is absent, empty, or accepted by isSameKind. This
// keeps a mistyped path from destroying a key or another file. The error describes the expected
// content as kind.
func CheckReplaceable(path, kind string, isSameKind func(old []byte) bool) error {
	if path == Stdio {
		return failure.Usagef("the result must be saved to a file; give a file name instead of %q", Stdio)
	}
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err == nil && !info.Mode().IsRegular() {
		return failure.InFile(path, failure.WithHint(errors.New("is not a regular file"), "name a file, or use --json and redirect the output"))
	}
	old, err := Read(path)
	if err == nil && len(old) > 0 && !isSameKind(old) {
		err = failure.WithHint(errors.New("contains something other than "+kind+", so it was not overwritten"), "name another file")
	}
	return failure.InFile(path, err)
}

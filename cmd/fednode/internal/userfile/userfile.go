package userfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/rotation"
)

// MaxSize is past anything that a command accepts, and stops a wrong path from
// filling the memory.
const MaxSize = 16 * manifest.MaxSize

const Stdio = "-"

// Read reads one of the user's files, or standard input.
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

// ReadAs reads a file through parse, and names it in any error.
func ReadAs[T any](path string, parse func([]byte) (T, error)) (value T, err error) {
	data, err := Read(path)
	if err == nil {
		value, err = parse(data)
	}
	return value, failure.InFile(path, err)
}

func ReadManifest(path string) (*manifest.Manifest, error) { return ReadAs(path, manifest.Parse) }

func IsSame(a, b string) bool {
	x, noA := os.Stat(a)
	y, noB := os.Stat(b)
	return noA == nil && noB == nil && os.SameFile(x, y)
}

// Stem returns the name that a manifest shares with its keys and its proof.
func Stem(manifestPath string) string { return strings.TrimSuffix(manifestPath, ".json") }

func WriteManifest(path string, m *manifest.Manifest) error {
	return failure.InFile(path, safefile.Replace(path, Indent(m.Bytes()), 0o644))
}

// Indent indents a manifest of either kind, unless that takes it past their limit.
func Indent(document []byte) []byte {
	if indented, err := ijson.Indent(document); err == nil && len(indented) <= min(manifest.MaxSize, universal.MaxSize) {
		return indented
	}
	return document
}

// CheckManifestPath lets m replace only an earlier version of itself. Any other
// manifest may hold an edit or a link that exists nowhere else.
func CheckManifestPath(path string, m *manifest.Manifest) error {
	return CheckReplaceable(path, "an earlier version of this manifest", func(data []byte) bool {
		old, err := manifest.Parse(data)
		if err != nil || old.EntityURI() != m.EntityURI() || old.IssuedAt().After(m.IssuedAt()) {
			return false
		}
		oldChain, oldErr := old.Verify(manifest.Policy{At: old.IssuedAt(), MaxValidity: math.MaxInt64})
		chain, err := m.Verify(manifest.Policy{At: m.IssuedAt(), MaxValidity: math.MaxInt64})
		keys, _ := rotation.History{}.Extend(oldChain) // it fails only with oldErr
		_, _, keyErr := keys.ExtendOrRecover(chain, old.RecoveryKey())
		return errors.Join(oldErr, err, keyErr) == nil
	})
}

// WriteProof saves a proof beside its manifest.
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

// CheckReplaceable keeps a mistyped path from costing a key, or anything else.
func CheckReplaceable(path, kind string, isSameKind func(old []byte) bool) error {
	if path == Stdio {
		return failure.Usagef("the result needs a file; name one in place of %q", Stdio)
	}
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err == nil && !info.Mode().IsRegular() {
		return failure.InFile(path, failure.WithHint(errors.New("is not a regular file"), "name a file, or use --json and redirect the output"))
	}
	old, err := Read(path)
	if err == nil && len(old) > 0 && !isSameKind(old) {
		err = failure.WithHint(errors.New("holds something other than "+kind+", and is left as it is"), "name another file")
	}
	return failure.InFile(path, err)
}

package main

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"os"
	"strings"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/rotation"
)

// maxFile is past anything that a command accepts, and stops a wrong path from
// filling the memory.
const maxFile = 16 * manifest.MaxSize

const stdin = "-"

// readFile reads one of the user's files, or standard input.
func readFile(path string) (data []byte, err error) {
	f := os.Stdin
	if path != stdin {
		if f, err = os.Open(path); err != nil {
			return nil, inFile(path, err)
		}
		defer f.Close()
	}
	data, err = io.ReadAll(io.LimitReader(f, maxFile))
	return data, inFile(path, err)
}

// readAs reads a file through parse, and names it in any error.
func readAs[T any](path string, parse func([]byte) (T, error)) (value T, err error) {
	data, err := readFile(path)
	if err == nil {
		value, err = parse(data)
	}
	return value, inFile(path, err)
}

func readManifest(path string) (*manifest.Manifest, error) { return readAs(path, manifest.Parse) }

func isSameFile(a, b string) bool {
	x, noA := os.Stat(a)
	y, noB := os.Stat(b)
	return noA == nil && noB == nil && os.SameFile(x, y)
}

// stem returns the name that a manifest shares with its keys and its proof.
func stem(manifestPath string) string { return strings.TrimSuffix(manifestPath, ".json") }

func writeManifest(path string, m *manifest.Manifest) error {
	return inFile(path, safefile.Replace(path, layOut(m.Bytes()), 0o644))
}

// layOut indents a manifest of either kind, unless that takes it past their limit.
func layOut(document []byte) []byte {
	if indented, err := ijson.Indent(document); err == nil && len(indented) <= min(manifest.MaxSize, universal.MaxSize) {
		return indented
	}
	return document
}

// checkManifestPath lets m replace only an earlier version of itself. Any other
// manifest may hold an edit or a link that exists nowhere else.
func checkManifestPath(path string, m *manifest.Manifest) error {
	return checkReplaceable(path, "an earlier version of this manifest", func(data []byte) bool {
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

// writeProof saves a proof beside its manifest.
func writeProof(manifestPath string, proof []byte) (path string, err error) {
	path = stem(manifestPath) + ".tlog-proof"
	err = checkReplaceable(path, "a proof", func(old []byte) bool {
		old, err := text.Trimmed(old)
		return err == nil && bytes.HasPrefix(old, []byte("c2sp.org/tlog-proof"))
	})
	if err == nil {
		err = safefile.Replace(path, proof, 0o644)
	}
	return path, inFile(path, err)
}

// checkReplaceable keeps a mistyped path from costing a key, or anything else.
func checkReplaceable(path, kind string, isSameKind func(old []byte) bool) error {
	if path == stdin {
		return usagef("the result needs a file; name one in place of %q", stdin)
	}
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err == nil && !info.Mode().IsRegular() {
		return inFile(path, withHint(errors.New("is not a regular file"), "name a file, or use --json and redirect the output"))
	}
	old, err := readFile(path)
	if err == nil && len(old) > 0 && !isSameKind(old) {
		err = withHint(errors.New("holds something other than "+kind+", and is left as it is"), "name another file")
	}
	return inFile(path, err)
}

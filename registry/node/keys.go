package node

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/storage"
)

var keyFile = regexp.MustCompile(`^(log|witness|identity-[0-9a-f]{16})\.key$`)

// A storedKey is the name and the content of a key file.
type storedKey struct {
	name    string
	content []byte
}

func keysIn(dir string) iter.Seq2[storedKey, error] {
	return func(yield func(storedKey, error) bool) {
		entries, err := os.ReadDir(dir)
		if err != nil {
			yield(storedKey{}, err)
		}
		for _, e := range entries {
			if keyFile.MatchString(e.Name()) {
				if content, err := os.ReadFile(filepath.Join(dir, e.Name())); !yield(storedKey{e.Name(), content}, err) {
					return
				}
			}
		}
	}
}

// mountedKeys returns the identity keys that an operator has mounted for a cluster,
// renamed as a node names the keys that it generates.
func mountedKeys(dir string) (keys []storedKey) {
	ring := keyring{dir: dir}
	for _, name := range slices.DeleteFunc(ring.identities(), ownKeyName.MatchString) {
		content, _ := os.ReadFile(ring.path(name)) // if the key is needed, it is reported as missing later
		if key, err := keyfile.Parse(content); err == nil {
			keys = append(keys, storedKey{identityKeyName(keyfile.Public(key)) + ".key", content})
		}
	}
	return keys
}

// fits reports whether a key file contains the key that its name says it should.
func fits(file storedKey, id storage.Identity) bool {
	key, err := keyfile.Parse(file.content)
	if err != nil {
		return false
	}
	public := keyfile.Public(key)
	switch file.name {
	case logKeyName + ".key":
		return vkeyFunc(note.NewEd25519VerifierKey).gives(id.VKey, public)
	case witnessKeyName + ".key":
		return vkeyFunc(witnessVKey).gives(id.WitnessVKey, public)
	}
	return file.name == identityKeyName(public)+".key"
}

// copyKeys copies into a data folder the node's keys that are missing or wrong there, and
// returns their names. A file with the wrong key is renamed rather than deleted.
func copyKeys(from string, to datadir.Dir, id storage.Identity) (copied []string, err error) {
	if err := os.MkdirAll(to.Keys(), 0o700); err != nil {
		return nil, err
	}
	keys := mountedKeys(from)
	for key, err := range keysIn(from) {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return copied, err
		}
		keys = append(keys, key)
	}
	for _, key := range keys {
		path := filepath.Join(to.Keys(), key.name)
		if own, _ := os.ReadFile(path); !fits(key, id) || fits(storedKey{key.name, own}, id) {
			continue
		}
		if err := errors.Join(setAside(path, "damaged"), safefile.Create(path, key.content, 0o600)); err != nil {
			return copied, err
		}
		copied = append(copied, key.name)
	}
	return copied, nil
}

func asideName(path, as string) string {
	return fmt.Sprintf("%s.%s-%d", path, as, time.Now().UnixMilli())
}

// setAside renames path, if it exists, by adding a label and the time.
func setAside(path, as string) error {
	if err := os.Rename(path, asideName(path, as)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

package tlog

import (
	"os"
	"path/filepath"
	"time"

	"github.com/transparency-dev/tessera/api/layout"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/tlog/proof"
)

// A folder is the path of Tessera's POSIX storage. Everything that depends on the private
// layout of that storage is in this file.
type folder string

// folderAt resolves symbolic links, because Tessera would mistake a link for a file.
func folderAt(dir string) folder {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		return folder(resolved)
	}
	return folder(dir)
}

func (f folder) path(name string) string { return filepath.Join(string(f), name) }

func (f folder) statePath() string { return f.path(".state/treeState") }

func (f folder) state() (s treeState, err error) {
	data, err := os.ReadFile(f.statePath())
	if err == nil {
		err = ijson.Unmarshal(data, &s)
	}
	return s, err
}

// prepare makes Tessera continue from want. It also checks that the lock file can be
// opened, because Tessera panics if it cannot. No batch may be in flight.
func (f folder) prepare(want treeState) error {
	if got, err := f.state(); err != nil || !got.equal(want) {
		if err := f.setState(want); err != nil {
			return err
		}
	}
	lock, err := os.OpenFile(f.statePath()+".lock", os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	return lock.Close()
}

func (f folder) setState(s treeState) error {
	data, err := ijson.Marshal(s)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(f.statePath()), 0o755); err != nil {
		return err
	}
	return safefile.Replace(f.statePath(), data, 0o644)
}

func (f folder) checkpoint(v *proof.Verifier) (proof.Checkpoint, error) {
	data, err := os.ReadFile(f.path(layout.CheckpointPath))
	if err != nil {
		return proof.Checkpoint{}, err
	}
	return v.Checkpoint(data)
}

// ageCheckpoint backdates the checkpoint file. Tessera decides when to publish from that
// file's modification time, and publishes nothing while the time is in the future, as it
// is after the clock has been set back.
func (f folder) ageCheckpoint(age time.Duration) {
	then := time.Now().Add(-age)
	_ = os.Chtimes(f.path(layout.CheckpointPath), then, then) // a failure that matters shows as a stall
}

// hasEdge checks that the partial tiles at the right edge of a tree of this size exist. If
// one were missing, Tessera would read a full tile instead, and extend that.
func (f folder) hasEdge(size uint64) error {
	for level, n := uint64(0), size; n > 0; level, n = level+1, n/layout.TileWidth {
		index, width := n/layout.TileWidth, uint8(n%layout.TileWidth)
		if width == 0 {
			continue
		}
		if _, err := os.Stat(f.path(layout.TilePath(level, index, width))); err != nil {
			return err
		}
		if level == 0 {
			if _, err := os.Stat(f.path(layout.EntriesPath(index, width))); err != nil {
				return err
			}
		}
	}
	return nil
}

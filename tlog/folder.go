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

// A folder is the path of Tessera's POSIX storage. This file holds all that
// depends on that storage's private layout.
type folder string

// folderAt follows symbolic links, which Tessera would take for files.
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

// prepare makes Tessera continue from want, and tries the lock file without
// which it would panic. No batch may be in flight.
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

// ageCheckpoint backdates the checkpoint file. Tessera paces itself by that
// file's time, and publishes nothing while the time lies in the future, as it
// does after the clock has been set back.
func (f folder) ageCheckpoint(age time.Duration) {
	then := time.Now().Add(-age)
	_ = os.Chtimes(f.path(layout.CheckpointPath), then, then) // if it mattered, it shows as a stall
}

// hasEdge checks for the partial tiles that a tree of this size ends in.
// Tessera would take a full tile in place of a missing one, and extend that.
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

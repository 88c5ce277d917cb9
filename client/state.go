package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/tlog/proof"
)

// A stateDir is the folder of [Config.StateDir]. It stores a pinned log key for each node URL, and
// the newest checkpoint for each log key, whichever URL served it. The empty stateDir stores
// nothing.
type stateDir string

func (d stateDir) path(subject, extension string) string {
	return filepath.Join(string(d), safefile.Name(subject)+extension)
}

// pin stores vkey as the log key of url on first use. After that it refuses any other key.
func (d stateDir) pin(url, vkey string) (firstUse bool, err error) {
	if d == "" {
		return true, nil
	}
	path := d.path(url, ".vkey")
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(string(d), 0o700); err != nil {
			return false, err
		}
		if err := safefile.Create(path, []byte(vkey+"\n"), 0o600); !errors.Is(err, fs.ErrExist) {
			return err == nil, err
		}
		data, err = os.ReadFile(path)
	}
	if err == nil {
		data, err = text.Trimmed(data)
	}
	if err == nil && string(data) != vkey {
		err = refusal.LogKeyChanged.Errorf("%s has the log key %s, not %s as pinned in %s", url, vkey, data, path)
	}
	return false, err
}

// checkpoint returns the stored checkpoint, or one of size zero.
func (d stateDir) checkpoint(vkey string, verifier *proof.Verifier) (proof.Checkpoint, error) {
	if d == "" {
		return proof.Checkpoint{}, nil
	}
	path := d.path(vkey, ".checkpoint")
	note, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return proof.Checkpoint{}, nil
	}
	if err != nil {
		return proof.Checkpoint{}, err
	}
	checkpoint, err := verifier.Checkpoint(note)
	if err != nil {
		return proof.Checkpoint{}, fmt.Errorf("%s is damaged; remove it to start afresh: %s", path, err.Error())
	}
	return checkpoint, nil
}

// keepEvidence stores the first checkpoint that was refused as inconsistent. If it contradicts the
// stored checkpoint, the two prove that the log key signed two histories.
func (d stateDir) keepEvidence(vkey string, refused proof.Checkpoint) error {
	if d == "" {
		return nil
	}
	if err := safefile.Create(d.path(vkey, ".refused"), refused.Note, 0o600); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// updateCheckpoint replaces the stored checkpoint, under a file lock that excludes other processes.
func (d stateDir) updateCheckpoint(
	ctx context.Context, vkey string, verifier *proof.Verifier, update func(proof.Checkpoint) (proof.Checkpoint, error),
) error {
	if d == "" {
		return nil
	}
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	unlock, err := safefile.Lock(ctx, d.path(vkey, ".lock"))
	if err != nil {
		return err
	}
	defer unlock() //nolint:errcheck // nothing is written to the lock file
	checkpoint, err := d.checkpoint(vkey, verifier)
	if err == nil {
		checkpoint, err = update(checkpoint)
	}
	if err != nil {
		return err
	}
	return safefile.Replace(d.path(vkey, ".checkpoint"), checkpoint.Note, 0o600)
}

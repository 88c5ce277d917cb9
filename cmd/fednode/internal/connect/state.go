package connect

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/internal/safefile"
)

func DefaultState() (string, error) {
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, "fednode"), nil
}

// IsStateFolder is for the commands whose --state may name a file. The variable
// is shared with all the others, and so always names a folder.
func (t *Target) IsStateFolder() bool {
	info, err := os.Stat(t.State)
	return !t.Cmd.Flags().Changed("state") || strings.HasSuffix(t.State, "/") || err == nil && info.IsDir()
}

// StateFile returns --state, or else a file for subject in the state folder.
func (t *Target) StateFile(subject, extension string) (string, error) {
	if !t.IsStateFolder() {
		return t.State, nil
	}
	return t.InStateFolder(subject, extension)
}

func (t *Target) InStateFolder(subject, extension string) (_ string, err error) {
	dir := t.State
	if dir == "" {
		if dir, err = DefaultState(); err != nil {
			return "", failure.WithHint(fmt.Errorf("there is nowhere to keep the state: %w", err), "give --state FILE")
		}
	}
	return filepath.Join(dir, safefile.Name(subject)+extension), nil
}

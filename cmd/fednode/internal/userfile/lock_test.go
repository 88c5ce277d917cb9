package userfile_test

import (
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/fednode/fednode/cmd/fednode/internal/userfile"
)

func TestLockLosesNoChangeAndLeavesNoFile(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "file"), filepath.Join(t.TempDir(), "link")
	if os.WriteFile(path, nil, 0o600) != nil || os.Symlink(path, link) != nil {
		t.Fatal("cannot set up the files")
	}
	const writers = 20
	var group sync.WaitGroup
	for i := range writers {
		group.Go(func() {
			unlock, err := userfile.Lock(t.Context(), []string{path, link}[i%2], func() {})
			if err != nil {
				t.Error(err)
				return
			}
			defer unlock()
			data, _ := os.ReadFile(path)
			if err := os.WriteFile(path, append(data, 'x'), 0o600); err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	if data, _ := os.ReadFile(path); len(data) != writers {
		t.Errorf("%d of %d changes were kept", len(data), writers)
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("the folder has %v", left)
	}
}

package safefile_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/fednode/fednode/internal/safefile"
)

// The release locks its files with gofrs/flock, and may share a folder with this version.
func TestALockExcludesAndIsExcludedByTheLibrarys(t *testing.T) {
	path := filepath.Join(t.TempDir(), "lock")
	if safefile.IsLocked(path) {
		t.Error("a missing file is locked")
	}
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the probe left a file: %v", err)
	}
	unlock, err := safefile.TryLock(path)
	if err != nil {
		t.Fatal(err)
	}
	other := flock.New(path)
	if ok, err := other.TryLock(); ok || err != nil || !safefile.IsLocked(path) {
		t.Fatalf("the library took the lock: %v, %v", ok, err)
	}
	if err := errors.Join(unlock(), unlock()); err != nil {
		t.Fatal(err)
	}
	if ok, err := other.TryLock(); !ok || err != nil {
		t.Fatalf("the lock was not released: %v", err)
	}
	if _, err := safefile.TryLock(path); !errors.Is(err, safefile.ErrLocked) {
		t.Errorf("TryLock: got %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err := safefile.Lock(ctx, path); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Lock: got %v", err)
	}
	time.AfterFunc(10*time.Millisecond, func() { _ = other.Unlock() })
	if unlock, err = safefile.Lock(t.Context(), path); err != nil {
		t.Fatal(err)
	}
	if err := unlock(); err != nil || safefile.IsLocked(path) {
		t.Errorf("the file is still locked: %v", err)
	}
}

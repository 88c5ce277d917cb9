package safefile_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/fednode/fednode/internal/safefile"
)

func check(t *testing.T, path, content string, perm fs.FileMode) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil || string(data) != content {
		t.Fatalf("got %q, %v; want %q", data, err, content)
	}
	if info, _ := os.Stat(path); info.Mode() != perm {
		t.Errorf("the mode is %v, want %v", info.Mode(), perm)
	}
	if left, _ := filepath.Glob(filepath.Join(filepath.Dir(path), "*.tmp")); left != nil {
		t.Errorf("left behind: %v", left)
	}
}

func TestCreateNeverOverwrites(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := safefile.Create(path, []byte("one"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := safefile.Create(path, []byte("two"), 0o644); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v, want ErrExist", err)
	}
	check(t, path, "one", 0o600)
}

func TestReplaceKeepsModeAndLink(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "f"), filepath.Join(dir, "link")
	err := errors.Join(safefile.Replace(path, []byte("one"), 0o640), os.Symlink("f", link), safefile.Replace(link, []byte("two"), 0o644))
	if err != nil {
		t.Fatal(err)
	}
	check(t, path, "two", 0o640)
}

func TestErrorNamesTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "absent", "f")
	if err := safefile.Replace(path, nil, 0o644); err == nil || err.Error() != "write "+path+": no such file or directory" {
		t.Errorf("got %v", err)
	}
}

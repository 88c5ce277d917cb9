package main

import (
	"errors"
	"os"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/refusal"
)

func TestTheFolderOfReceiptsHasALimit(t *testing.T) {
	f := &receiptFolder{dir: t.TempDir(), limit: 7}
	must(0, f.keep([]byte("1"), []byte("2")))
	if err := f.keep([]byte("3"), []byte("4")); !errors.Is(err, refusal.Unavailable) || len(must(os.ReadDir(f.dir))) != 2 {
		t.Errorf("got %v", err)
	}
	must(0, os.RemoveAll(f.dir))
	f.measured = time.Time{}
	must(0, f.keep([]byte("3"), []byte("4")))
}

//go:build release

// Package releasetest checks this tree's fednode against the released one. It runs
// both as processes on loopback, and uses only their commands and HTTP routes.
//
// make test-release builds the two and runs every test. To run some of them:
//
//	GOFLAGS=-run=Peer make test-release
package releasetest

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A binary is one version of fednode.
type binary struct{ name, path string }

var (
	released = binary{"released", os.Getenv("RELEASED_FEDNODE")}
	current  = binary{"current", os.Getenv("CURRENT_FEDNODE")}
)

const (
	// patience bounds each command. Only a test that fails takes that long.
	patience = 20 * time.Second
)

func TestMain(m *testing.M) {
	if !filepath.IsAbs(released.path) || !filepath.IsAbs(current.path) {
		fmt.Fprintln(os.Stderr,
			"RELEASED_FEDNODE and CURRENT_FEDNODE must be the absolute paths of the two binaries; make test-release sets them")
		os.Exit(2)
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Package testwait lets a test wait for something that happens in the background.
package testwait

import (
	"testing"
	"time"
)

const (
	// timeout only ends a wait that would never end. No test that passes comes near it.
	timeout = time.Minute

	// The pause between two tries grows from minPause to maxPause, so that a quick
	// condition is seen at once and a costly one does not starve what it waits for.
	minPause, maxPause = time.Millisecond, 25 * time.Millisecond
)

// Eventually polls until done returns true, and fails the test if that takes too long.
// what completes the sentence "gave up waiting until".
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	if !Poll(done) {
		t.Fatalf("gave up waiting until %s", what)
	}
}

// Succeeds polls until try returns nil, and fails the test with try's last error if that takes too long.
func Succeeds(t testing.TB, try func() error) {
	t.Helper()
	var err error
	if !Poll(func() bool { err = try(); return err == nil }) {
		t.Fatalf("gave up waiting: %v", err)
	}
}

// Poll calls done until it returns true, and reports false if that takes too long.
// It is for callers that report a failure in their own way.
func Poll(done func() bool) bool {
	deadline := time.Now().Add(timeout)
	for pause := minPause; !done(); pause = min(pause+pause/4, maxPause) {
		if time.Now().After(deadline) {
			return false
		}
		time.Sleep(pause)
	}
	return true
}

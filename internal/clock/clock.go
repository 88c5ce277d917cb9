// Package clock provides a sleep that a context can cancel.
package clock

import (
	"context"
	"time"
)

// Sleep waits for d or until ctx is done, and reports whether the whole of d
// passed.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

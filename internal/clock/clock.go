// Package clock waits for time to pass, for as long as a context allows.
package clock

import (
	"context"
	"time"
)

// Sleep reports whether d passed before ctx was done.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

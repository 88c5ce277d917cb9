package safefile

import (
	"context"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/clock"
)

// ErrLocked means that another process, or another lock in this one, has locked the file.
var ErrLocked = errors.New("the file is locked")

// lockRetry is the pause between two attempts to take a lock.
const lockRetry = 2 * time.Millisecond

// Lock is [TryLock], but waits for the lock until ctx is done.
func Lock(ctx context.Context, path string) (unlock func() error, err error) {
	for ctx.Err() == nil {
		if unlock, err := TryLock(path); !errors.Is(err, ErrLocked) {
			return unlock, err
		}
		clock.Sleep(ctx, lockRetry)
	}
	return nil, ctx.Err()
}

// TryLock takes an exclusive advisory lock on the file at path, which it creates if necessary.
// It returns [ErrLocked] if the lock is taken. The lock ends with unlock, or with the process.
func TryLock(path string) (unlock func() error, err error) { return tryLock(path, true) }

// IsLocked reports whether the file at path exists and is locked. It creates nothing.
func IsLocked(path string) bool {
	unlock, err := tryLock(path, false)
	if err == nil {
		_ = unlock() // nothing was written
	}
	return errors.Is(err, ErrLocked)
}

//go:build linux || darwin

package safefile

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"syscall"
)

// tryLock calls flock(2) directly, which keeps two outside modules out of every program that uses the client.
func tryLock(path string, create bool) (unlock func() error, err error) {
	file, err := os.OpenFile(path, lockFlags(create), 0o600)
	if err != nil {
		return nil, err
	}
	switch err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); {
	case err == nil:
		return unlockOnce(file), nil
	case errors.Is(err, syscall.EWOULDBLOCK):
		return nil, errors.Join(ErrLocked, file.Close())
	default:
		return nil, errors.Join(&fs.PathError{Op: "flock", Path: path, Err: err}, file.Close())
	}
}

// lockFlags returns the flags for opening a lock file. To take the lock, the
// file is opened for writing, because NFS grants an exclusive lock only then.
// To test the lock, it is opened read-only, so that a user without write access
// can do so.
func lockFlags(create bool) int {
	if create {
		return os.O_CREATE | os.O_RDWR
	}
	return os.O_RDONLY
}

// unlockOnce unlocks before it closes, since a child process that is just starting shares the open file.
func unlockOnce(file *os.File) func() error {
	return sync.OnceValue(func() error {
		return errors.Join(syscall.Flock(int(file.Fd()), syscall.LOCK_UN), file.Close())
	})
}

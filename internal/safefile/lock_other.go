//go:build !linux && !darwin

package safefile

import (
	"os"

	"github.com/gofrs/flock"
)

// tryLock leaves the many ways in which other systems lock a file to a library.
func tryLock(path string, create bool) (unlock func() error, err error) {
	lock := flock.New(path)
	if !create {
		lock = flock.New(path, flock.SetFlag(os.O_RDONLY))
	}
	switch ok, err := lock.TryLock(); {
	case err != nil:
		return nil, err
	case !ok:
		return nil, ErrLocked
	}
	return lock.Unlock, nil
}

package failure

import (
	"errors"
	"fmt"
)

// The exit statuses of a command that fails, and of one that was called incorrectly.
const (
	ExitRefused = 1
	ExitUsage   = 2
)

// A usageError is a mistake in a command's arguments or flags.
type usageError struct{ error }

// Usage marks err as a mistake in how the command was called.
func Usage(err error) error { return usageError{err} }

// IsUsage reports whether err is a mistake in how the command was called.
func IsUsage(err error) bool { return errors.As(err, new(usageError)) }

// Usagef formats a [Usage] error.
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// ErrReported makes a command exit with status 1 and print nothing more, because it has already
// printed the cause.
var ErrReported = errors.New("already reported")

package failure

import (
	"errors"
	"fmt"
)

const (
	ExitRefused = 1
	ExitUsage   = 2
)

// A usageError is a fault in how a command was called.
type usageError struct{ error }

// Usage marks err as a mistake in how the command was called.
func Usage(err error) error { return usageError{err} }

// IsUsage reports whether err is a mistake in how the command was called.
func IsUsage(err error) bool { return errors.As(err, new(usageError)) }

func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// ErrReported fails a command that has already said why.
var ErrReported = errors.New("already reported")

// Package failure defines the errors of the commands: the file that an error is about, the hint
// that is printed after it, and the exit status that it leads to.
package failure

import (
	"errors"
	"io/fs"

	"github.com/fednode/fednode/client"
)

// A fileError is about one of the user's files.
type fileError struct {
	file string
	error
}

func (e fileError) Unwrap() error { return e.error }

// InFile attaches to err the name of the file that it is about. It returns err unchanged if that is
// nil or already names a file.
func InFile(file string, err error) error {
	if err == nil || FileOf(err) != "" {
		return err
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok && e.Path == file && e.Error() == err.Error() {
		err = e.Err
	}
	return fileError{file, err}
}

// FileOf returns the file that [InFile] attached to err, or "".
func FileOf(err error) string {
	e, _ := errors.AsType[fileError](err)
	return e.file
}

// A provenError is a negative answer, such as "not found", together with the verified lookup that
// proves it.
type provenError struct {
	error
	currency client.Currency
}

func (e provenError) Unwrap() error { return e.error }

// Proven attaches to err the lookup that proves it.
func Proven(err error, c client.Currency) error { return provenError{err, c} }

// ProofOf returns the lookup that proves err, or the zero value if there is none.
func ProofOf(err error) client.Currency {
	e, _ := errors.AsType[provenError](err)
	return e.currency
}

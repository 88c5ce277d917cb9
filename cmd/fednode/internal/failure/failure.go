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

// InFile names the file that err, if any, is about.
func InFile(file string, err error) error {
	if err == nil || FileOf(err) != "" {
		return err
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok && e.Path == file && e.Error() == err.Error() {
		err = e.Err
	}
	return fileError{file, err}
}

func FileOf(err error) string {
	e, _ := errors.AsType[fileError](err)
	return e.file
}

// A provenError is a refusal that a lookup has proved.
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

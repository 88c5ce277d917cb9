package ijson

import (
	"errors"
	"fmt"
	"strconv"
)

// Fields reads typed members from a parsed object and remembers the first
// fault, so that a parser can be a plain list of its members.
type Fields struct {
	Object
	err error
}

// Err returns the first fault. Its message starts with the member's path.
func (f *Fields) Err() error { return f.err }

// Fail records a fault in the named member, unless there already is one.
func (f *Fields) Fail(name string, err error) {
	if f.err != nil {
		return
	}
	if inner, ok := errors.AsType[*memberError](err); ok {
		name, err = name+"."+inner.path, inner.err
	}
	f.err = &memberError{name, err}
}

// Text reads a required string member through parse.
func Text[T any](f *Fields, name string, parse func(string) (T, error)) (value T) {
	if raw := f.require(name); raw != nil {
		var err error
		if value, err = TextItem(parse)(raw); err != nil {
			f.Fail(name, err)
		}
	}
	return value
}

// Count reads a required member that is a whole number.
func Count(f *Fields, name string) uint64 {
	n, err := strconv.ParseUint(string(f.require(name)), 10, 64)
	if err != nil {
		f.Fail(name, errors.New("want a whole number"))
	}
	return n
}

// List reads a required array member of at most limit items through parse.
func List[T any](f *Fields, name string, limit int, parse func([]byte) (T, error)) []T {
	raw := f.require(name)
	if raw == nil {
		return nil
	}
	if raw.Kind() != '[' {
		f.Fail(name, fmt.Errorf("want an array, got %s", describe(raw)))
		return nil
	}
	var room [8]Raw
	items := split(room[:0], raw)
	if len(items) > limit {
		f.Fail(name, fmt.Errorf("has %d items, over the limit of %d", len(items), limit))
		return nil
	}
	values := make([]T, len(items))
	for i, item := range items {
		var err error
		if values[i], err = parse(item); err != nil {
			f.Fail(fmt.Sprintf("%s[%d]", name, i), err)
			return nil
		}
	}
	return values
}

// TextItem adapts a parser of strings to the items of a [List].
func TextItem[T any](parse func(string) (T, error)) func([]byte) (T, error) {
	return func(raw []byte) (zero T, err error) {
		if raw[0] != '"' {
			return zero, fmt.Errorf("want a string, got %s", describe(raw))
		}
		return parse(unquote(raw))
	}
}

func (f *Fields) require(name string) Raw {
	if f.err != nil {
		return nil
	}
	raw := f.Get(name)
	if raw == nil {
		f.Fail(name, errors.New("is missing"))
	}
	return raw
}

type memberError struct {
	path string
	err  error
}

func (e *memberError) Error() string { return e.path + ": " + e.err.Error() }
func (e *memberError) Unwrap() error { return e.err }

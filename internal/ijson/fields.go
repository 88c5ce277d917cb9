package ijson

import (
	"errors"
	"fmt"
	"strconv"
)

// Fields reads typed members from a parsed object and remembers the first
// error, so that a parser can be a plain list of its members with one check at
// the end.
type Fields struct {
	Object
	err error
}

// Err returns the first error. Its message starts with the member's path.
func (f *Fields) Err() error { return f.err }

// Fail records an error in the named member, unless one is already recorded.
func (f *Fields) Fail(name string, err error) {
	if f.err != nil {
		return
	}
	if inner, ok := errors.AsType[*memberError](err); ok {
		name, err = name+"."+inner.path, inner.err
	}
	f.err = &memberError{name, err}
}

// Only records the error why for any member that is not in known.
func (f *Fields) Only(why error, known ...string) {
	for name := range f.Without(known...).All() {
		f.Fail(fmt.Sprintf("%.80q", name), why)
	}
}

// Text reads a required string member through parse.
func Text[T any](f *Fields, name string, parse func(string) (T, error)) T {
	return Value(f, name, TextItem(parse))
}

// OptionalText is [Text] for a member that may be absent.
func OptionalText[T any](f *Fields, name string, parse func(string) (T, error)) T {
	return Optional(f, name, TextItem(parse))
}

// Value reads a required member through parse.
func Value[T any](f *Fields, name string, parse func([]byte) (T, error)) (value T) {
	if raw := f.require(name); raw != nil {
		var err error
		if value, err = parse(raw); err != nil {
			f.Fail(name, err)
		}
	}
	return value
}

// Optional is [Value] for a member that may be absent.
func Optional[T any](f *Fields, name string, parse func([]byte) (T, error)) (value T) {
	if !f.Has(name) {
		return value
	}
	return Value(f, name, parse)
}

// Nested turns a function that reads an object's members into a parser for
// [Value] or [List].
func Nested[T any](read func(*Fields) T) func([]byte) (T, error) {
	return func(raw []byte) (zero T, err error) {
		var f Fields
		if f.Object, err = Inner(raw); err != nil {
			return zero, err
		}
		value := read(&f)
		return value, f.err
	}
}

// Read parses a whole document as an object, and calls read on its members.
func Read[T any](data []byte, read func(*Fields) T) (zero T, err error) {
	if data, err = Canonical(data); err != nil {
		return zero, err
	}
	return Nested(read)(data)
}

// Bool parses true or false.
func Bool(raw []byte) (bool, error) {
	if kind := Raw(raw).Kind(); kind != 't' && kind != 'f' {
		return false, fmt.Errorf("want true or false, got %s", describe(raw))
	}
	return raw[0] == 't', nil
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

// OptionalList is [List] for a member that may be absent.
func OptionalList[T any](f *Fields, name string, limit int, parse func([]byte) (T, error)) []T {
	if !f.Has(name) {
		return nil
	}
	return List(f, name, limit, parse)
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

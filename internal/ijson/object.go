package ijson

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// An Object is a JSON object in JCS form. It keeps every member as it was
// received, known or not. The zero Object is empty, and no method changes it.
type Object struct{ members []member }

type member struct {
	name   string
	quoted []byte
	value  Raw
}

// ParseObject reads data as [Canonical] does, and requires an object.
func ParseObject(data []byte) (Object, error) {
	data, err := Canonical(data)
	if err != nil {
		return Object{}, err
	}
	if data[0] != '{' {
		return Object{}, fmt.Errorf("want an object, got %s", describe(data))
	}
	parts := split(data)
	members := make([]member, 0, len(parts)/2)
	for pair := range slices.Chunk(parts, 2) {
		members = append(members, member{unquote(pair[0]), pair[0], pair[1]})
	}
	return Object{members}, nil
}

// Get returns the value of a member, or nil if there is none.
func (o Object) Get(name string) Raw {
	for _, m := range o.members {
		if m.name == name {
			return m.value
		}
	}
	return nil
}

// Has reports whether the object has a member of this name.
func (o Object) Has(name string) bool { return o.Get(name) != nil }

// Without returns the object less the named members.
func (o Object) Without(names ...string) Object {
	return Object{slices.DeleteFunc(slices.Clone(o.members), func(m member) bool {
		return slices.Contains(names, m.name)
	})}
}

// With returns the object with a member set. The value must be in JCS form,
// and the name ASCII, for which byte order is also JCS order.
func (o Object) With(name string, value Raw) Object {
	members := o.Without(name).members
	at := slices.IndexFunc(members, func(m member) bool { return m.name > name })
	if at < 0 {
		at = len(members)
	}
	return Object{slices.Insert(members, at, member{name, String(name), value})}
}

// Bytes returns the JCS form of the object.
func (o Object) Bytes() []byte {
	size := 2
	for _, m := range o.members {
		size += len(m.quoted) + len(m.value) + 2
	}
	out := append(make([]byte, 0, size), '{')
	for i, m := range o.members {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(append(out, m.quoted...), ':'), m.value...)
	}
	return append(out, '}')
}

// String returns the JCS form of s. If s is not UTF-8, neither is the result,
// so that reading it back fails instead of giving another string.
func String(s string) Raw {
	quoted, err := jsontext.AppendQuote(nil, s)
	if err != nil {
		return Raw("\"\xff\"")
	}
	return quoted
}

// Array returns the JCS form of a list whose items encode gives in JCS form.
func Array[T any](items []T, encode func(T) Raw) Raw {
	out := Raw{'['}
	for i, item := range items {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, encode(item)...)
	}
	return append(out, ']')
}

// split returns the items of a valid array, or the names and values of a
// valid object in turn, as slices of data.
func split(data []byte) []Raw {
	dec := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true))
	_, err := dec.ReadToken()
	parts := make([]Raw, 0, 20)
	for err == nil && dec.PeekKind() != '}' && dec.PeekKind() != ']' {
		var v Raw
		v, err = dec.ReadValue()
		end := int(dec.InputOffset())
		parts = append(parts, data[end-len(v):end:end])
	}
	if err != nil {
		panic(errors.Join(errors.New("ijson: checked JSON does not parse"), err))
	}
	return parts
}

// unquote returns the text of a valid string.
func unquote(quoted []byte) string {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return string(quoted[1 : len(quoted)-1])
	}
	s, _ := jsontext.AppendUnquote(nil, quoted)
	return string(s)
}

func describe(v Raw) string {
	switch v.Kind() {
	case '{':
		return "an object"
	case '[':
		return "an array"
	case '"':
		return "a string"
	case '0':
		return "a number"
	default:
		return string(v)
	}
}

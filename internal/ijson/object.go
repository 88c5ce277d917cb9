package ijson

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// An Object is a JSON object in JCS form. It keeps every member as it was
// received, known or not. The zero Object is empty, and no method changes it.
type Object struct{ members []member }

type member struct{ quoted, value Raw }

// is reports whether m has this name. The name must need no escapes, so that it
// has only one encoding.
func (m member) is(name string) bool { return string(m.quoted[1:len(m.quoted)-1]) == name }

// ParseObject reads data as [Canonical] does, and requires an object.
func ParseObject(data []byte) (Object, error) {
	data, err := Canonical(data)
	if err != nil {
		return Object{}, err
	}
	return Inner(data)
}

// Inner is [ParseObject] for a value that is in JCS form already, as every
// member and item of an [Object] is.
func Inner(data Raw) (Object, error) {
	if data.Kind() != '{' {
		return Object{}, fmt.Errorf("want an object, got %s", describe(data))
	}
	var room [32]Raw
	parts := split(room[:0], data)
	members := make([]member, len(parts)/2)
	for i := range members {
		members[i] = member{parts[2*i], parts[2*i+1]}
	}
	return Object{members}, nil
}

func (o Object) find(name string) int {
	if strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r == '"' || r == '\\' }) {
		return slices.IndexFunc(o.members, func(m member) bool { return unquote(m.quoted) == name })
	}
	return slices.IndexFunc(o.members, func(m member) bool { return m.is(name) })
}

// Get returns the value of a member, or nil if there is none.
func (o Object) Get(name string) Raw {
	if i := o.find(name); i >= 0 {
		return o.members[i].value
	}
	return nil
}

// Has reports whether the object has a member of this name.
func (o Object) Has(name string) bool { return o.find(name) >= 0 }

// Text returns a member if it is a string, and else "".
func (o Object) Text(name string) string {
	s, _ := AsText(o.Get(name))
	return s
}

// All yields the members in JCS order.
func (o Object) All() iter.Seq2[string, Raw] {
	return func(yield func(string, Raw) bool) {
		for _, m := range o.members {
			if !yield(unquote(m.quoted), m.value) {
				return
			}
		}
	}
}

// Without returns the object with the named members removed.
func (o Object) Without(names ...string) Object {
	for _, name := range names {
		if i := o.find(name); i == len(o.members)-1 && i >= 0 {
			o.members = o.members[:i:i]
		} else if i >= 0 {
			o.members = slices.Concat(o.members[:i], o.members[i+1:])
		}
	}
	return o
}

// With returns the object with a member set. The value must be in JCS form,
// and the name ASCII, for which byte order is also JCS order.
func (o Object) With(name string, value Raw) Object {
	if bytes.Equal(o.Get(name), value) {
		return o
	}
	members := o.Without(name).members
	at := slices.IndexFunc(members, func(m member) bool { return unquote(m.quoted) > name })
	if at < 0 {
		at = len(members)
	}
	return Object{slices.Concat(members[:at], []member{{String(name), value}}, members[at:])}
}

// WithText is [Object.With] for a string. An empty one removes the member.
func (o Object) WithText(name, value string) Object {
	if value == "" {
		return o.Without(name)
	}
	return o.With(name, String(value))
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

// Array returns the JCS form of a list. encode must return each item in JCS
// form.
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

// AsText returns the text of a value in JCS form, if it is a string.
func AsText(v Raw) (string, bool) {
	if v.Kind() != '"' {
		return "", false
	}
	return unquote(v), true
}

// Items returns the items of an array in JCS form. As in JSON-LD, any other
// value counts as an array of one item. A missing value has no items.
func Items(v Raw) []Raw {
	switch {
	case v.Kind() == '[':
		return split(nil, v)
	case v == nil:
		return nil
	}
	return []Raw{v}
}

// Extent returns how deeply a value in JCS form nests, and the length of its
// longest array.
func Extent(v Raw) (depth, longest int) {
	var lengths [maxDepth + 1]int
	for i, level := 0, 0; i < len(v); i++ {
		switch v[i] {
		case '"':
			i += stringLength(v[i:]) - 1
		case '{', '[':
			level++
			depth, lengths[level] = max(depth, level), 1
		case ',':
			lengths[level]++
		case ']':
			if v[i-1] != '[' {
				longest = max(longest, lengths[level])
			}
			level--
		case '}':
			level--
		}
	}
	return depth, longest
}

// split appends to parts the items of an array in JCS form, or the names and
// values of an object in turn, as slices of data.
func split(parts []Raw, data []byte) []Raw {
	for i, start, depth := 1, 1, 0; i < len(data); i++ {
		switch data[i] {
		case '"':
			i += stringLength(data[i:]) - 1
		case '{', '[':
			depth++
		case '}', ']':
			depth--
			if depth < 0 && i > start {
				parts = append(parts, data[start:i:i])
			}
		case ',', ':':
			if depth == 0 {
				parts, start = append(parts, data[start:i:i]), i+1
			}
		}
	}
	return parts
}

// stringLength returns the length of the valid string that data starts with.
func stringLength(data []byte) int {
	for end := 1; ; end++ {
		end += bytes.IndexByte(data[end:], '"')
		if escapes := end - len(bytes.TrimRight(data[:end], `\`)); escapes%2 == 0 {
			return end + 1
		}
	}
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
	case 0:
		return "nothing"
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

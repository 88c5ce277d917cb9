package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// Decode reads a document into a struct whose fields have yaml tags. It refuses any other key.
func Decode[T any](top *yaml.Node) (value T, err error) {
	if err = top.Load(&value, yaml.WithKnownFields()); err == nil {
		return value, nil
	}
	// The library decides what is valid, but its errors name Go types instead of keys.
	if fault := findFault(top, reflect.TypeFor[T](), ""); fault != nil {
		return value, fault
	}
	line := top.Line
	if failure, ok := errors.AsType[*yaml.LoadError](err); ok {
		line = cmp.Or(failure.Mark.Line, line)
	}
	return value, faultAt(line, "", "has a key or a value that does not fit where it is merged or referred to")
}

// findFault describes the first part of n that does not fit the type t, or returns nil.
func findFault(n *yaml.Node, t reflect.Type, path string) error {
	if n.Load(reflect.New(t).Interface(), yaml.WithKnownFields()) == nil {
		return nil
	}
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch content := cmp.Or(n.Alias, n); {
	case t.Kind() == reflect.Struct && content.Kind == yaml.MappingNode:
		return findInMapping(content, t, path)
	case t.Kind() == reflect.Slice && content.Kind == yaml.SequenceNode:
		for i, item := range content.Content {
			if fault := findFault(item, t.Elem(), fmt.Sprintf("%s[%d]", path, i)); fault != nil {
				return fault
			}
		}
		return nil
	}
	return faultAt(n.Line, path, "want "+describe(t))
}

func findInMapping(n *yaml.Node, t reflect.Type, path string) error {
	names, types := keysOf(t)
	seen := map[string]bool{}
	for pair := range slices.Chunk(n.Content, 2) {
		key := pair[0]
		i, inner := slices.Index(names, key.Value), strings.TrimPrefix(path+"."+key.Value, ".")
		switch {
		case key.Value == "<<":
			continue
		case i < 0:
			return faultAt(key.Line, path, fmt.Sprintf("%.80q is not a key at this level; the keys are %s", key.Value, strings.Join(names, ", ")))
		case seen[key.Value]:
			return faultAt(key.Line, inner, "is set twice")
		}
		seen[key.Value] = true
		if fault := findFault(pair[1], types[i], inner); fault != nil {
			return fault
		}
	}
	return nil
}

func keysOf(t reflect.Type) (names []string, types []reflect.Type) {
	for field := range t.Fields() {
		if name := field.Tag.Get("yaml"); name != "" {
			names, types = append(names, name), append(types, field.Type)
		}
	}
	return names, types
}

func describe(t reflect.Type) string {
	switch zero := reflect.Zero(t); {
	case t.Kind() == reflect.Struct:
		names, _ := keysOf(t)
		return fmt.Sprintf(`keys with values, such as "%s: ..."`, names[0])
	case t.Kind() == reflect.Slice:
		return `a list, in brackets or as lines that start with "- "`
	case t.Kind() == reflect.Bool:
		return "true or false"
	case zero.CanUint():
		return fmt.Sprint("a whole number from 0 to ", ^uint64(0)>>(64-t.Bits()))
	case zero.CanInt():
		return "a whole number"
	case zero.CanFloat():
		return "a number"
	}
	return "one value, as text"
}

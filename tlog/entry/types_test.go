package entry_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fednode/fednode/tlog/entry"
)

// typeNames returns the values of the package's exported string constants that have the form "noun.verb".
func typeNames(t *testing.T) (names []string) {
	files, err := filepath.Glob("*.go")
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range files {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			spec, ok := node.(*ast.ValueSpec)
			if !ok || len(spec.Values) != 1 || !spec.Names[0].IsExported() {
				continue
			}
			if literal, ok := spec.Values[0].(*ast.BasicLit); ok && strings.Contains(literal.Value, ".") {
				name, _ := strconv.Unquote(literal.Value)
				names = append(names, name)
			}
		}
	}
	return names
}

func TestEveryTypeHasOneCompleteDefinition(t *testing.T) {
	var defined []string
	for _, d := range entry.Definitions() {
		defined = append(defined, d.Name)
		isJudged := d.Kind == entry.KindAuthority || d.Kind == entry.KindNotice
		switch {
		case d.Kind == "" || d.Label == "":
			t.Errorf("%s lacks a kind or a label", d.Name)
		case (d.Document != "") != (isJudged || d.Kind == entry.KindPeering):
			t.Errorf("%s: the kind %q and the document %q do not go together", d.Name, d.Kind, d.Document)
		case d.ReplicatedSince != 0 && !isJudged:
			t.Errorf("%s is copied from peers, but no rules judge it", d.Name)
		}
	}
	if declared := slices.Sorted(slices.Values(typeNames(t))); !slices.Equal(declared, slices.Sorted(slices.Values(defined))) {
		t.Errorf("each type needs exactly one definition:\ndeclared %q\ndefined  %q", declared, defined)
	}
}

func TestAnUnknownTypeHasNoProperties(t *testing.T) {
	e := entry.Entry{Type: "later.version"}
	if e.IsKnown() || e.HasDocument() || e.Replicates() || e.ChangesAuthority() || e.IsAnchor() {
		t.Errorf("got %+v", e.Definition())
	}
}

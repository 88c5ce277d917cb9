package rules_test

import (
	"testing"

	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

// A type with a reader refuses an empty document, and one without is skipped.
func TestExactlyTheJudgedTypesHaveAReader(t *testing.T) {
	for _, d := range append(entry.Definitions(), entry.Definition{Name: "later.version"}) {
		event, err := rules.Read(entry.Entry{Type: d.Name}, []byte("{}"), manifest.Policy{})
		if isJudged := d.Kind == entry.KindAuthority || d.Kind == entry.KindNotice; event != nil || isJudged != (err != nil) {
			t.Errorf("%s, of the kind %q: got %v, %v", d.Name, d.Kind, event, err)
		}
	}
}

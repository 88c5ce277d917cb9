package rules_test

import (
	"strings"
	"testing"

	"github.com/fednode/fednode/registry/rules"
)

func TestAPrefixMatchesAtABoundary(t *testing.T) {
	for prefix, want := range map[string]struct{ covered, not string }{
		"*": {"urn:a https://a.example", ""},
		"https://a.example": {
			"https://a.example https://a.example/ https://a.example/x/y https://a.example?q https://a.example#key",
			`https://a.example.net https://a.example:8443 https://a.example:x@b.example https://a.example@b.example https://a.example\@b
			https://a.example-x https://x.a.example http://a.example https://A.example https://a.exampl`,
		},
		"https://a.example/team": {
			"https://a.example/team https://a.example/team/x",
			"https://a.example/teams https://a.example/team%2Fx https://a.example/team:x https://a.example",
		},
		"https://a.example/team/": {"https://a.example/team/ https://a.example/team/x", "https://a.example/team https://a.example/teams"},
		"https://a.example:":      {"", "https://a.example:x@b.example"},
		"stigmem://":              {"stigmem://a.example/x", "stigmem:node:1"},
		"did:web:a.example":       {"did:web:a.example:users:1 did:web:a.example#key", "did:web:a.example.net did:web:a.example%3A8443"},
		"urn:":                    {"urn:a", "urns:a"},
		"":                        {"", "urn:a /a"},
	} {
		m := rules.PeerPolicy{Allow: []string{prefix}}
		for entity := range strings.FieldsSeq(want.covered) {
			if !m.Covers(entity) {
				t.Errorf("%q does not cover %s", prefix, entity)
			}
		}
		for entity := range strings.FieldsSeq(want.not) {
			if m.Covers(entity) {
				t.Errorf("%q covers %s", prefix, entity)
			}
		}
		if err := rules.CheckPrefix(prefix); (err == nil) != (prefix != "") {
			t.Errorf("%q: %v", prefix, err)
		}
	}
	for _, prefix := range []string{"a.example", "https://*.a.example", "https://a.example/*", "https://a b", ":"} {
		if rules.CheckPrefix(prefix) == nil {
			t.Errorf("%q was taken for a prefix", prefix)
		}
	}
}

func TestAPeersOwnURLIsCoveredAndNothingBelowIt(t *testing.T) {
	m := rules.PeerPolicy{URL: "https://a.example"}
	if !m.Covers("https://a.example") || m.Covers("https://a.example/x") {
		t.Error("the URL is not covered exactly")
	}
}

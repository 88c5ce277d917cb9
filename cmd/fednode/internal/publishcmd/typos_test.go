package publishcmd

import (
	"strings"
	"testing"
)

func TestTypoIn(t *testing.T) {
	for uri, want := range map[string]string{
		"https:/a.example": "a host", "https:a.example": "a host", "https:///a.example": "a host", "http://": "a host",
		"https://a.example,https://b.example": "two URIs", "urn:a;urn:b": "two URIs", "https://a.example,b.example": "two URIs",
		"https://https://a.example": "twice", "htps://a.example": "misspelled", "a.example:8443/x": "no scheme",
		"https://a.example,": "punctuation", "https://a.example”": "quotation", "https://a.example\u200b": "invisible",
	} {
		if got := typoIn(uri); !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", uri, got, want)
		}
	}
	for _, uri := range []string{
		"https://a.example", "http://[::1]:80/a,b;c=d", "https://a.example/?to=x,https://b.example", "tag:a.example,2030:x",
		"did:web:a.example", "urn:a", "file:///a", "mailto:a@b.example", "com.example.app:/callback", "https://bücher.example",
	} {
		if got := typoIn(uri); got != "" {
			t.Errorf("%q %s", uri, got)
		}
	}
}

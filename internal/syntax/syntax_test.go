package syntax_test

import (
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/syntax"
)

func TestTime(t *testing.T) {
	for input, want := range map[string]string{
		"2030-01-31T12:00:00Z":            "2030-01-31T12:00:00Z",
		"2030-01-31t12:00:00.1234567891z": "2030-01-31T12:00:00.123456789Z",
		"2030-01-31T00:30:00-23:59":       "2030-02-01T00:29:00Z",
		"2030-06-30T23:59:60Z":            "2030-07-01T00:00:00Z",
		"2030-01-31T12:00:00":             "has no zone",
		"2030-01-31 12:00:00Z":            "is not an RFC 3339 time",
		"2030-01-31T12:00:00+24:00":       "is not an RFC 3339 time",
		"2030-01-31T12:00:00Z\n":          "is not an RFC 3339 time",
		"2030-02-29T12:00:00Z":            "is not on the calendar",
	} {
		parsed, err := syntax.Time(input)
		got := syntax.FormatTime(parsed)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", input, got, want)
		}
	}
}

func TestURI(t *testing.T) {
	for input, valid := range map[string]bool{
		"https://a.example/ü?#": true, "urn:x": true, "a+b.c-1:x": true, "x:" + strings.Repeat("a", 8190): true,
		"": false, "a.example": false, "/a:b": false, "1a:b": false, ":a": false, "https:": false,
		"x:a b": false, "x:a\u00a0": false, "x:\x7f": false, "x:\u009b": false, "x:\xff": false, "x:" + strings.Repeat("a", 8191): false,
	} {
		if _, err := syntax.URI(input); (err == nil) != valid {
			t.Errorf("%.40q: got %v", input, err)
		}
	}
}

func TestNodeURL(t *testing.T) {
	for input, want := range map[string]string{
		"https://a.example/": "https://a.example", "http://[::1]:80/base/": "http://[::1]:80/base",
		"a.example:80": "", "ftp://a.example": "", "https://u:p@a.example": "", "https://a.example?": "", "https://": "",
	} {
		if got, err := syntax.NodeURL(input); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v", input, got, err)
		}
	}
}

func FuzzBase64URL(f *testing.F) {
	for _, seed := range []string{"-_8", "-_8=", "-_9", "+/8", "-_\n8"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if b, err := syntax.Base64URL(s, 2); err == nil && syntax.FormatBase64URL(b) != strings.TrimSuffix(s, "=") {
			t.Errorf("%q is a second encoding of %x", s, b)
		}
	})
}

func FuzzTime(f *testing.F) {
	f.Add("2030-01-31T12:00:00.5+05:30")
	f.Add("2030-06-30T23:59:60z")
	f.Fuzz(func(t *testing.T, s string) {
		got, err := syntax.Time(s)
		if want, stdErr := time.Parse(time.RFC3339, s); err == nil && stdErr == nil && !got.Equal(want) {
			t.Errorf("%q is %v, want %v", s, got, want)
		}
	})
}

func FuzzURI(f *testing.F) {
	f.Add("https://a.example/%2F?ü#")
	f.Fuzz(func(t *testing.T, s string) {
		if got, err := syntax.URI(s); err == nil && (got != s || strings.ContainsAny(s, " \t\r\n\x00\x1b") || strings.Index(s, ":") < 1) {
			t.Errorf("%q was accepted as %q", s, got)
		}
	})
}

func TestDuration(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"PT10M": 10 * time.Minute, "P1W1DT1H1M1.5S": 193*time.Hour + 61500*time.Millisecond, "PT0S": 0,
		"P": -1, "PT": -1, "P1M": -1, "P1DT": -1, "PT-1S": -1, "1h": -1, "P99999999D": -1,
	} {
		if got, err := syntax.Duration(text); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
}

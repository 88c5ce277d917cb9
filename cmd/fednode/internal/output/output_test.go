package main

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"time"
	"unicode"
)

func FuzzPrintable(f *testing.F) {
	f.Add("a\x1b[2J\n\u009b\u202e\xff\U000e0041ü")
	f.Fuzz(func(t *testing.T, s string) {
		var stdout bytes.Buffer
		emit(&output{stdout: &stdout, json: true}, s)
		line := strings.TrimSuffix(stdout.String(), "\n")
		var back string
		if err := json.Unmarshal([]byte(line), &back); err != nil || back != string([]rune(s)) {
			t.Errorf("%q became %s: %v", s, line, err)
		}
		if shown := printable(s) + line; strings.ContainsFunc(shown, func(r rune) bool { return !unicode.IsPrint(r) }) {
			t.Errorf("%q is shown as %q", s, shown)
		}
	})
}

func FuzzSpan(f *testing.F) {
	for _, seed := range []string{"730d", "1.5d", "90m", "0d", "-1h", "999999d", "d"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var s, again span
		if s.Set(text) == nil && (s <= 0 || again.Set(s.String()) != nil || again != s) {
			t.Errorf("%q is %v, which reads back as %v", text, time.Duration(s), time.Duration(again))
		}
	})
}

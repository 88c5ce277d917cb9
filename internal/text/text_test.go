package text_test

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/fednode/fednode/internal/text"
)

func TestDecode(t *testing.T) {
	for name, input := range map[string]string{
		"UTF-8":              "aü🔑",
		"UTF-8 with mark":    "\xef\xbb\xbfaü🔑",
		"UTF-16LE with mark": "\xff\xfea\x00\xfc\x00\x3d\xd8\x11\xdd",
		"UTF-16BE with mark": "\xfe\xff\x00a\x00\xfc\xd8\x3d\xdd\x11",
		"UTF-16LE with none": "a\x00\xfc\x00\x3d\xd8\x11\xdd",
		"UTF-16BE with none": "\x00a\x00\xfc\xd8\x3d\xdd\x11",
	} {
		if got, err := text.Decode([]byte(input)); string(got) != "aü🔑" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeNamesTheFault(t *testing.T) {
	for input, want := range map[string]string{
		"a\nb\xfcro":                    "line 2: byte 0xfc is not UTF-8",
		"\xff\xfea\x00b":                "half a character",
		"\xff\xfe\n\x00\x3d\xd8":        "line 2: the UTF-16 text has a lone surrogate",
		"\xff\xfe\x11\xdda\x00":         "lone surrogate",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
	} {
		if _, err := text.Decode([]byte(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", input, err, want)
		}
	}
}

func TestTrimmed(t *testing.T) {
	if got, err := text.Trimmed([]byte("\ufeff\r\n a b \t\r\n\r\nc\rd\n\n")); string(got) != "a b\n\nc\nd" {
		t.Errorf("got %q, %v", got, err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\x3d\xd8\x11\xdd"))
	f.Add([]byte("\xef\xbb\xbfa\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := text.Trimmed(data); err == nil && (!utf8.Valid(got) || strings.Contains(string(got), "\r")) {
			t.Errorf("got %q", got)
		}
	})
}

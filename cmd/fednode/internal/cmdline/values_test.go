package cmdline

import (
	"testing"
	"time"
)

func FuzzSpan(f *testing.F) {
	for _, seed := range []string{"730d", "1.5d", "90m", "0d", "-1h", "999999d", "d"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var s, again Span
		if s.Set(text) == nil && (s <= 0 || again.Set(s.String()) != nil || again != s) {
			t.Errorf("%q is %v, which reads back as %v", text, time.Duration(s), time.Duration(again))
		}
	})
}

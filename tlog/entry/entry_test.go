package entry_test

import (
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/tlog/entry"
)

var leaf = `{"sha256":"ab` + strings.Repeat("0", 62) + `","subject":"urn:ü\"","time":"2030-01-31T12:00:00.25Z","type":"manifest.published","v":1}`

func TestFormat(t *testing.T) {
	want := entry.Entry{Type: entry.ManifestPublished, Time: time.Date(2030, 1, 31, 12, 0, 0, 250e6, time.UTC), Subject: `urn:ü"`, SHA256: [32]byte{0xab}}
	if got := want.Marshal(); string(got) != leaf {
		t.Errorf("got %s", got)
	}
	if got, err := entry.Parse([]byte(leaf)); got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestUnknownTypesNeedNoSubject(t *testing.T) {
	got, err := entry.Parse([]byte(`{"size":3,"time":"2030-01-31T12:00:00Z","type":"future","v":1}`))
	if err != nil || got.Type != "future" || got.Subject != "" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(leaf))
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := entry.Parse(data)
		if year := e.Time.Year(); err != nil || year < 0 || year > 9999 {
			return
		}
		if again, err := entry.Parse(e.Marshal()); again != e {
			t.Errorf("%+v reads back as %+v, %v", e, again, err)
		}
	})
}

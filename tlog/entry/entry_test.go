package entry_test

import (
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/tlog/entry"
)

var leaf = `{"sha256":"ab` + strings.Repeat("0", 62) +
	`","subject":"urn:ü\"","time":"2030-01-31T12:00:00.25Z","type":"manifest.published","v":1}`

func TestFormat(t *testing.T) {
	want := entry.Entry{
		Type: entry.ManifestPublished, Time: time.Date(2030, 1, 31, 12, 0, 0, 250e6, time.UTC),
		Subject: `urn:ü"`, SHA256: [32]byte{0xab},
	}
	if got := want.Marshal(); string(got) != leaf {
		t.Errorf("got %s", got)
	}
	if got, err := entry.Parse([]byte(leaf)); got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAReplicatedEntryIsJudgedAsOfItsFirstAcceptance(t *testing.T) {
	relayed := `{"accepted_at":"2029-01-01T00:00:00Z",` + strings.TrimSuffix(leaf[1:], "}") + `,"via":"urn:peer"}`
	if e, err := entry.Parse([]byte(relayed)); err != nil || e.Via != "urn:peer" ||
		e.Accepted().Year() != 2029 || string(e.Marshal()) != relayed {
		t.Errorf("got %+v, %v", e, err)
	}
	// With no peer behind it, the member is not the entry's time.
	if e, err := entry.Parse([]byte(`{"accepted_at":"2029-01-01T00:00:00Z",` + leaf[1:])); err != nil || e.Accepted() != e.Time {
		t.Errorf("got %+v, %v", e, err)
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
	for _, accepted := range []string{"2030-01-01T00:00:00Z", "0000-01-01T00:00:00+01:00", "9999-12-31T23:59:60Z"} {
		f.Add([]byte(`{"accepted_at":"` + accepted + `",` + strings.TrimSuffix(leaf[1:], "}") + `,"via":"urn:peer"}`))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := entry.Parse(data)
		if err != nil {
			return
		}
		if again, err := entry.Parse(e.Marshal()); again != e {
			t.Errorf("%+v reads back as %+v, %v", e, again, err)
		}
	})
}

func TestWithheldEntitiesAreMarkedByPosition(t *testing.T) {
	entities := strings.Split("root a b c d e f g h", " ")
	e := entry.Entry{
		Type: entry.ManifestPublished, Time: time.Unix(1, 0).UTC(),
		Subject: "urn:a", Withheld: entry.Withhold(entities, []string{"h", "a"}),
	}
	if got := string(e.Marshal()); !strings.HasSuffix(got, `"withheld":2,"withheld_mask":"QIA"}`) {
		t.Errorf("got %s", got)
	}
	for members, want := range map[string]string{
		`"withheld":2,"withheld_mask":"QIA"`: "a h",
		`"withheld":1`:                       "a b c d e f g h",
		`"withheld":1,"withheld_mask":"QIA"`: "refused",
		`"withheld":1,"withheld_mask":"gA"`:  "refused",
		`"withheld_mask":"AA"`:               "refused",
		`"withheld":-1`:                      "refused",
	} {
		got := "refused"
		if e, err := entry.Parse([]byte(strings.TrimSuffix(leaf, "}") + "," + members + "}")); err == nil {
			_, withheld := e.Withheld.Split(entities)
			got = strings.Join(withheld, " ")
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", members, got, want)
		}
	}
}

package watch

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/ijson"
)

func TestTextFromALogStaysText(t *testing.T) {
	at := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	alert := Alert{ID: "1", Kind: Retired, Time: at, Authority: "https://a.example", Detail: "<!here> @everyone ```[a](b)&\n\u202e"}
	const start = `id: 1\ntime: 2026-01-02T03:04:05Z\nauthority: `
	for format, want := range map[Format][]string{
		FormatSlack: {
			`"text":"fednode watch: retired"`, `"type":"plain_text"`, `"emoji":false`,
			`"` + start + `https://a.example\ndetail: &lt;!here&gt; @everyone ` + "```" + `[a](b)&amp;\\n\\u202e"`,
		},
		FormatDiscord: {
			`"allowed_mentions":{"parse":[]}`, `"flags":4`,
			"\\n```\\n" + start + `https://a.example\ndetail: <!here> @everyone \\x60\\x60\\x60[a](b)&\\n\\u202e\n` + "```\"",
		},
		FormatAlertmanager: {
			`"alertname":"FednodeWatch"`, `"id":"1"`, `"startsAt":"2026-01-02T03:04:05Z"`, `"endsAt":"2026-01-02T04:04:05Z"`,
			start + `\"https://a.example\"\ndetail: \\x3c!here\\x3e \\x40everyone \\x60\\x60\\x60\\x5ba\\x5d(b)&\\n\\u202e"`,
		},
	} {
		body, err := ijson.Marshal(format.body(alert, at))
		for _, part := range want {
			if err != nil || !strings.Contains(string(body), part) {
				t.Errorf("%s: %s lacks %s: %v", format, body, part, err)
			}
		}
	}
}

func TestALongAlertFitsAMessage(t *testing.T) {
	for _, filler := range []string{"x", "`", "😀", "\x00"} {
		long := strings.Repeat(filler, 5000)
		content := FormatDiscord.body(Alert{Kind: Withheld, Authority: long, Detail: long}, time.Time{}).(object)["content"].(string)
		if len(content) > 2000 || !strings.HasSuffix(content, "…\n```") {
			t.Errorf("%q: got %d bytes: %s", filler, len(content), content)
		}
	}
}

func TestTheFormatCompletesThePath(t *testing.T) {
	for _, tc := range []struct {
		format     Format
		from, want string
	}{
		{FormatJSON, "", "/"},
		{FormatAlertmanager, "/", "/api/v2/alerts"},
		{FormatAlertmanager, "/am/api/v2/alerts", "/am/api/v2/alerts"},
		{FormatDiscord, "/1/t", "/1/t?wait=true"},
		{FormatDiscord, "/1/t?thread_id=2", "/1/t?thread_id=2&wait=true"},
	} {
		u, _ := url.Parse("https://hooks.example" + tc.from)
		if got := tc.format.path(*u); got != tc.want {
			t.Errorf("%+v: got %s", tc, got)
		}
	}
}

package publishcmd

import (
	"regexp"

	"github.com/fednode/fednode/cmd/fednode/internal/output"
)

// maxTypos limits the warnings about one manifest, because a generated list may repeat one mistake
// thousands of times.
const maxTypos = 5

// typos are the signs that a valid URI is not the one that was meant.
var typos = []struct {
	sign    *regexp.Regexp
	problem string
}{
	{regexp.MustCompile(`(?i)^[^?#]*[,;]([a-z][a-z0-9+.-]*:/|urn:|did:)|^https?://[^/?#@]*,.`), "looks like two URIs in one"},
	{regexp.MustCompile(`(?i)^https?:/+https?(:/|//)`), "has its scheme twice"},
	{regexp.MustCompile(`(?i)^https?:(/?[^/]|/{3}|/+$)`), `needs "//" and a host after its scheme`},
	{regexp.MustCompile(`(?i)^(htps?|ttps?|hh+tt?ps?|httt+ps?|httpp+s?|httpss+|htts|htpps|httsp|htpts?):`), "has a misspelled scheme"},
	{regexp.MustCompile(`^([^:]+\.[^:]+|localhost):\d+(/|$)`), "is a host and port with no scheme"},
	{regexp.MustCompile(`[,;.]$`), "ends in punctuation"},
	{regexp.MustCompile(`["<>\\‘’“”\p{Cf}]`), "has a quotation mark, an angle bracket, a backslash or an invisible character"},
}

// typoIn says what is probably wrong with uri, or returns "".
func typoIn(uri string) string {
	for _, t := range typos {
		if t.sign.MatchString(uri) {
			return t.problem
		}
	}
	return ""
}

// warnOfTypos warns about each URI that is probably mistyped, and reports whether there is one.
func warnOfTypos(out *output.Printer, file string, uris []string) bool {
	n := 0
	for _, uri := range uris {
		if problem := typoIn(uri); problem != "" && n < maxTypos {
			out.Notef("warning: %s: %.200q %s", file, uri, problem)
			n++
		}
	}
	return n > 0
}

package cmdline

import (
	"regexp"

	"github.com/fednode/fednode/cmd/fednode/internal/output"
	"github.com/fednode/fednode/internal/syntax"
)

// startsWithDomain matches a domain name that is alone or followed by a path. A port is left out,
// because "example.org:8443" is a valid URI as it stands.
var startsWithDomain = regexp.MustCompile(`^[\pL\pN-]+(\.[\pL\pN-]+)+(/|$)`)

// Entity returns the URI of an entity to look up. If arg starts with a domain name in place of a
// scheme, it assumes https and says so. A command that logs a URI must not guess, and uses [CheckURIs].
func Entity(out *output.Printer, arg string) (string, error) {
	if uri, err := syntax.URI("https://" + arg); err == nil && startsWithDomain.MatchString(arg) {
		out.Notef("note: %s has no scheme, so %s is assumed", arg, uri)
		return uri, nil
	}
	return arg, CheckURIs([]string{arg})
}

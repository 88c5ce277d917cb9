package passport

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fednode/fednode/internal/syntax"
)

// maxName limits the length of an ID, an action, a resource or a target.
const maxName = 2048

// defaultPorts includes mcp because the specification's example drops that
// port.
var defaultPorts = map[string]uint64{"http": 80, "ws": 80, "https": 443, "wss": 443, "mcp": 443}

// Target returns the canonical form of an absolute URI.
func Target(uri string) (string, error) {
	scheme, rest, _ := strings.Cut(uri, ":")
	if !syntax.IsScheme(scheme) || rest == "" || len(uri) > maxName {
		return "", fmt.Errorf("%.200q is not an absolute URI of at most %d bytes", uri, maxName)
	}
	scheme = strings.ToLower(scheme)
	rest, fragment, _ := strings.Cut(rest, "#")
	path, query, _ := strings.Cut(rest, "?")
	out := scheme + ":"
	if after, ok := strings.CutPrefix(path, "//"); ok {
		end := strings.IndexByte(after+"/", '/')
		authority, err := canonicalAuthority(scheme, after[:end])
		if err != nil {
			return "", fmt.Errorf("%.200q %w", uri, err)
		}
		out, path = out+"//"+authority, after[end:]
	}
	if path != "" {
		out += encode(path[:1]+strings.TrimRight(path[1:], "/"), "/")
	}
	if query = canonicalQuery(query); query != "" {
		out += "?" + query
	}
	if fragment != "" {
		out += "#" + encode(fragment, "")
	}
	return out, nil
}

func canonicalAuthority(scheme, authority string) (out string, err error) {
	if at := strings.LastIndexByte(authority, '@'); at >= 0 {
		out, authority = encode(authority[:at], ":")+"@", authority[at+1:]
	}
	host, port, keep := authority, "", ""
	if colon := strings.LastIndexByte(authority, ':'); colon > strings.LastIndexByte(authority, ']') {
		host, port = authority[:colon], authority[colon+1:]
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		keep = "[:]"
	} else if strings.ContainsAny(host, "[:]") {
		return "", errors.New("has a host that is neither a name nor an address in brackets")
	}
	out += encode(strings.Map(lowerASCII, host), keep)
	if port == "" {
		return out, nil
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil {
		return "", errors.New("has a port that is not a number up to 65535")
	}
	if standard, ok := defaultPorts[scheme]; !ok || number != standard {
		out += ":" + strconv.FormatUint(number, 10)
	}
	return out, nil
}

// lowerASCII lowercases only ASCII letters. Unicode lowercasing would turn a
// look-alike, such as the Kelvin sign, into the name of another host.
func lowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r + 'a' - 'A'
	}
	return r
}

func canonicalQuery(query string) string {
	var pairs []string
	for pair := range strings.SplitSeq(query, "&") {
		if name, value, hasValue := strings.Cut(pair, "="); hasValue {
			// The zero byte stands in for "=", so that a name sorts before longer
			// names that start with it.
			pairs = append(pairs, encode(name, "")+"\x00"+encode(value, ""))
		} else if name != "" {
			pairs = append(pairs, encode(name, ""))
		}
	}
	slices.Sort(pairs)
	return strings.ReplaceAll(strings.Join(pairs, "&"), "\x00", "=")
}

// encode percent-encodes every byte except unreserved characters and the given
// delimiters. Existing escapes are kept, in upper case.
func encode(s, delimiters string) string {
	out := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case 'a' <= c|0x20 && c|0x20 <= 'z', '0' <= c && c <= '9', strings.IndexByte("-._~", c) >= 0, strings.IndexByte(delimiters, c) >= 0:
			out = append(out, c)
		case c == '%' && i+2 < len(s) && strings.Trim(s[i+1:i+3], "0123456789abcdefABCDEF") == "":
			out = append(out, strings.ToUpper(s[i:i+3])...)
			i += 2
		default:
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}

// Resource returns the canonical form of a resource, or of a pattern.
func Resource(resource string) (string, error) {
	out := strings.TrimSpace(strings.ToLower(resource))
	for strings.Contains(out, "::") {
		out = strings.ReplaceAll(out, "::", ":")
	}
	if out = strings.TrimSuffix(out, ":"); out == "" || len(resource) > maxName {
		return "", fmt.Errorf("%.200q is empty, or over %d bytes", resource, maxName)
	}
	return out, nil
}

// Name checks the length of an ID or an action.
func Name(s string) (string, error) {
	if s == "" || len(s) > maxName {
		return "", fmt.Errorf("want 1 to %d bytes", maxName)
	}
	return s, nil
}

// Covers reports whether pattern matches everything that the pattern other
// matches. Only a final "*" is a wildcard, and a plain value matches only
// itself.
func Covers(pattern, other string) bool {
	prefix, isWild := strings.CutSuffix(pattern, "*")
	return pattern == other || isWild && strings.HasPrefix(strings.TrimSuffix(other, "*"), prefix)
}

// AnyCovers reports whether one of the patterns covers other.
func AnyCovers(patterns []string, other string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return Covers(pattern, other) })
}

// HasResource is like [AnyCovers], but guards against path traversal: a
// resource with a ".." segment matches only itself or "*", never a prefix.
func HasResource(patterns []string, resource string) bool {
	segments := strings.FieldsFuncSeq(dots.Replace(resource), func(r rune) bool { return r == '/' || r == '\\' || r == ':' })
	for segment := range segments {
		if segment == ".." {
			return slices.Contains(patterns, "*") || slices.Contains(patterns, resource)
		}
	}
	return AnyCovers(patterns, resource)
}

var dots = strings.NewReplacer("%2e", ".", "%2f", "/", "%5c", "/")

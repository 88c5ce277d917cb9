// Package syntax parses the scalar values of signed documents, strictly, so
// that no two readers can disagree about one.
package syntax

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// maxURI is above the 8,000 bytes that RFC 9110 asks servers to support, and
// keeps a log entry that names the URI far below the cap of 65,535 bytes.
const maxURI = 8192

// Base64URL decodes exactly size bytes, padded or not. It rejects stray bits
// and line breaks, which would give one value many encodings.
func Base64URL(s string, size int) ([]byte, error) {
	b, err := Bytes(s)
	if err == nil && len(b) != size {
		return nil, fmt.Errorf("has %d bytes, want %d", len(b), size)
	}
	return b, err
}

// Bytes is [Base64URL] for any number of bytes.
func Bytes(s string) ([]byte, error) {
	enc := base64.RawURLEncoding
	if strings.HasSuffix(s, "=") {
		enc = base64.URLEncoding
	}
	b, err := enc.DecodeString(s)
	var room [128]byte
	switch {
	case err != nil && strings.ContainsAny(s, "+/"):
		return nil, errors.New("is standard base64; want base64url, which has - and _ for + and /")
	case err != nil:
		return nil, errors.New("is not base64url")
	case string(enc.AppendEncode(room[:0], b)) != s:
		return nil, errors.New("has stray bits or a line break in its base64url")
	}
	return b, nil
}

// FormatBase64URL encodes b without padding.
func FormatBase64URL(b []byte) string { return base64.RawURLEncoding.EncodeToString(b) }

// SHA256 decodes a hash in lower-case hex.
func SHA256(s string) ([sha256.Size]byte, error) {
	var room [sha256.Size]byte
	b, err := hex.AppendDecode(room[:0], []byte(s))
	if err != nil || len(b) != sha256.Size || s != strings.ToLower(s) {
		return [sha256.Size]byte{}, errors.New("is not 64 lower-case hex digits")
	}
	return [sha256.Size]byte(b), nil
}

// rfc3339 is stricter than time.Parse, which takes one-digit hours, commas
// and an offset of 24 hours.
var rfc3339 = regexp.MustCompile(`^\d{4}-\d\d-\d\d[Tt]\d\d:\d\d:\d\d(?:\.\d+)?(?:[Zz]|[+-](?:[01]\d|2[0-3]):[0-5]\d)$`)

// Time parses an RFC 3339 time with any fraction and offset, and returns it
// in UTC. A leap second reads as the second after it.
func Time(s string) (time.Time, error) {
	// Fast path: a time that formats back to the same text needs no regular
	// expression.
	var room [len(time.RFC3339Nano)]byte
	if t, err := time.Parse(time.RFC3339, s); err == nil && string(t.UTC().AppendFormat(room[:0], time.RFC3339Nano)) == s {
		return t.UTC(), nil
	}
	if !rfc3339.MatchString(s) {
		if rfc3339.MatchString(s + "Z") {
			return time.Time{}, fmt.Errorf("%.64q has no zone; end it with Z for UTC", s)
		}
		return time.Time{}, fmt.Errorf("%.64q is not an RFC 3339 time such as 2030-01-31T12:00:00Z", s)
	}
	normal, leap := strings.ToUpper(s), time.Duration(0)
	if normal[17:19] == "60" {
		normal, leap = normal[:17]+"59"+normal[19:], time.Second
	}
	t, err := time.Parse(time.RFC3339, normal)
	if err != nil {
		return time.Time{}, fmt.Errorf("%.64q is not on the calendar", s)
	}
	// Times are written in UTC, so reject one that RFC 3339 cannot express in
	// UTC.
	if t = t.Add(leap).UTC(); t.Year() < 0 || t.Year() > 9999 {
		return time.Time{}, fmt.Errorf("%.64q is, in UTC, outside the years 0 to 9999", s)
	}
	return t, nil
}

// FormatTime writes t in UTC, with a fraction only if it has one.
func FormatTime(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// iso8601 leaves out years and months, which have no fixed length.
var iso8601 = regexp.MustCompile(`^P(?:(\d{1,3})W)?(?:(\d{1,4})D)?(?:T(?:(\d{1,5})H)?(?:(\d{1,7})M)?(?:(\d{1,9}(?:\.\d{1,9})?)S)?)?$`)

// Duration parses an ISO 8601 duration in weeks or less.
func Duration(s string) (d time.Duration, err error) {
	parts := iso8601.FindStringSubmatch(s)
	if parts == nil || strings.HasSuffix(s, "P") || strings.HasSuffix(s, "T") {
		return 0, fmt.Errorf("%.64q is not a duration such as PT10M or P1D", s)
	}
	for i, unit := range []time.Duration{7 * 24 * time.Hour, 24 * time.Hour, time.Hour, time.Minute, time.Second} {
		n, _ := strconv.ParseFloat(parts[i+1], 64) // an absent part is zero
		d += time.Duration(n * float64(unit))
	}
	return d, nil
}

// URI returns s if it is an absolute URI. URIs are compared byte for byte, so
// nothing is normalised. Characters outside ASCII are allowed.
func URI(s string) (string, error) {
	scheme, rest, _ := strings.Cut(s, ":")
	switch {
	case len(s) > maxURI:
		return "", fmt.Errorf("is %d bytes long, over the limit of %d", len(s), maxURI)
	case !IsScheme(scheme) || rest == "":
		return "", fmt.Errorf("%.200q is not an absolute URI such as https://example.org", s)
	case !utf8.ValidString(s):
		return "", fmt.Errorf("%.200q is not UTF-8", s)
	case strings.ContainsFunc(s, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }):
		return "", fmt.Errorf("%.200q has white space or a control character; percent-encode it", s)
	}
	return s, nil
}

// IsScheme reports whether s is a valid URI scheme.
func IsScheme(s string) bool {
	for i, c := range []byte(s) {
		letter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		other := '0' <= c && c <= '9' || c == '+' || c == '-' || c == '.'
		if !letter && (i == 0 || !other) {
			return false
		}
	}
	return s != ""
}

// NonEmpty returns s if it is not empty.
func NonEmpty(s string) (string, error) {
	if s == "" {
		return "", errors.New("is empty")
	}
	return s, nil
}

// OneOf returns a parser of a closed set of words.
func OneOf[T ~string](words ...T) func(string) (T, error) {
	return func(s string) (T, error) {
		if !slices.Contains(words, T(s)) {
			return "", fmt.Errorf("%.80q is not one of %q", s, words)
		}
		return T(s), nil
	}
}

// AnyText returns s, for a member that need only be a string.
func AnyText(s string) (string, error) { return s, nil }

// KeyName returns the name in a signed-note verifier key, "name+id+key". The
// name of a log's key is the log's origin.
func KeyName(vkey string) string {
	name, _, _ := strings.Cut(vkey, "+")
	return name
}

// NodeURL returns s without trailing slashes, if it is a valid base URL for a
// node.
func NodeURL(s string) (string, error) {
	u, err := url.Parse(s)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || strings.ContainsAny(s, "?#") {
		return "", fmt.Errorf("%.200q is not a node's URL, such as https://node.example.org", s)
	}
	return URI(strings.TrimRight(s, "/"))
}

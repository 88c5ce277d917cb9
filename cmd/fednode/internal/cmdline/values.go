package cmdline

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/syntax"
)

// Day is the length of the unit "d" in a [Span].
const Day = 24 * time.Hour

// maxSpan is small enough that adding spans cannot overflow.
const maxSpan = 36_500 * Day

// A Span is a flag for a positive duration. It accepts days, as in "90d", besides Go's units.
type Span time.Duration

// Type names the flag's value in the help.
func (s *Span) Type() string { return "span" }

func (s *Span) String() string {
	switch d := time.Duration(*s); {
	case d == 0:
		return ""
	case d%Day == 0:
		return fmt.Sprintf("%dd", d/Day)
	default:
		return d.String()
	}
}

// Set parses a duration.
func (s *Span) Set(text string) error {
	scale := time.Duration(1)
	if days, ok := strings.CutSuffix(text, "d"); ok && strings.Trim(days, "0123456789.") == "" {
		text, scale = days+"h", 24
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 || d > maxSpan/scale {
		return errors.New("want a duration such as 90d, 12h or 30s, of at most 36500d")
	}
	*s = Span(d * scale)
	return nil
}

// An OptionalBool is a boolean flag whose value is nil unless the flag is given.
type OptionalBool struct{ Value *bool }

// Type names the flag's value in the help.
func (b *OptionalBool) Type() string { return "bool" }

// IsBoolFlag keeps the help from showing a default value.
func (b *OptionalBool) IsBoolFlag() bool { return true }

func (b *OptionalBool) String() string { return strconv.FormatBool(b.Value != nil && *b.Value) }

// Set parses a boolean.
func (b *OptionalBool) Set(text string) error {
	value, err := strconv.ParseBool(text)
	if err != nil {
		return errors.New("want true or false")
	}
	b.Value = &value
	return nil
}

// A Moment is a flag for an RFC 3339 time, or for the start of a day in UTC.
type Moment struct{ time.Time }

// Type names the flag's value in the help.
func (m *Moment) Type() string { return "time" }

func (m *Moment) String() string {
	if m.IsZero() {
		return ""
	}
	return syntax.FormatTime(m.Time)
}

// Set parses a date or a time.
func (m *Moment) Set(text string) (err error) {
	if m.Time, err = time.Parse(time.DateOnly, text); err != nil {
		m.Time, err = syntax.Time(text)
	}
	if err == nil && m.IsZero() {
		err = errors.New("want a later time")
	}
	return err
}

// Prefixes is a flag for IP addresses and CIDR ranges. It may be repeated, or be a comma-separated
// list.
type Prefixes []netip.Prefix

// Type names the flag's value in the help.
func (p *Prefixes) Type() string { return "range" }

func (p *Prefixes) String() string { return strings.Trim(fmt.Sprint([]netip.Prefix(*p)), "[]") }

// Set adds the addresses and ranges in text.
func (p *Prefixes) Set(text string) error {
	for item := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		prefix, err := netip.ParsePrefix(item)
		if address, notAddress := netip.ParseAddr(item); notAddress == nil {
			prefix, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil {
			return errors.New("want an IP address or a CIDR range, such as 10.0.0.0/8")
		}
		*p = append(*p, prefix)
	}
	return nil
}

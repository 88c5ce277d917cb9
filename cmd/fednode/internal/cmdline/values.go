package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fednode/fednode/internal/syntax"
)

// wantArgs holds a command to the arguments that its Use line shows.
func wantArgs(cmd *cobra.Command, args []string) error {
	names := strings.Fields(cmd.Use)[1:]
	if len(args) < len(names) && !strings.HasPrefix(names[len(args)], "[") {
		return fmt.Errorf("%s is missing", strings.TrimSuffix(names[len(args)], "..."))
	}
	if len(args) > len(names) && !strings.Contains(cmd.Use, "...") {
		return fmt.Errorf("unexpected argument %q", args[len(names)])
	}
	return nil
}

// wantURIs is wantArgs for a command whose arguments are entity URIs.
func wantURIs(cmd *cobra.Command, args []string) error {
	return cmp.Or(wantArgs(cmd, args), checkURIs(args))
}

func checkURIs(uris []string) error {
	for _, uri := range uris {
		if _, err := syntax.URI(uri); err != nil {
			return usagef("the entity %w", err)
		}
	}
	return nil
}

const (
	day = 24 * time.Hour
	// maxSpan keeps sums of spans clear of overflow.
	maxSpan = 36_500 * day
)

// A span is a flag for a positive length of time, in days too.
type span time.Duration

func (s *span) Type() string { return "span" }

func (s *span) String() string {
	switch d := time.Duration(*s); {
	case d == 0:
		return ""
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	default:
		return d.String()
	}
}

func (s *span) Set(text string) error {
	scale := time.Duration(1)
	if days, ok := strings.CutSuffix(text, "d"); ok && strings.Trim(days, "0123456789.") == "" {
		text, scale = days+"h", 24
	}
	d, err := time.ParseDuration(text)
	if err != nil || d <= 0 || d > maxSpan/scale {
		return errors.New("want a length of time such as 90d, 12h or 30s, of at most 36500d")
	}
	*s = span(d * scale)
	return nil
}

// An optionalBool is a boolean flag whose value is nil unless the flag is given.
type optionalBool struct{ value *bool }

func (b *optionalBool) Type() string { return "bool" }

// IsBoolFlag keeps the help from showing a default value.
func (b *optionalBool) IsBoolFlag() bool { return true }

func (b *optionalBool) String() string { return strconv.FormatBool(b.value != nil && *b.value) }

func (b *optionalBool) Set(text string) error {
	value, err := strconv.ParseBool(text)
	if err != nil {
		return errors.New("want true or false")
	}
	b.value = &value
	return nil
}

// A moment is a flag for an RFC 3339 time, or for the start of a day in UTC.
type moment struct{ time.Time }

func (m *moment) Type() string { return "time" }

func (m *moment) String() string {
	if m.IsZero() {
		return ""
	}
	return syntax.FormatTime(m.Time)
}

func (m *moment) Set(text string) (err error) {
	if m.Time, err = time.Parse(time.DateOnly, text); err != nil {
		m.Time, err = syntax.Time(text)
	}
	if err == nil && m.IsZero() {
		err = errors.New("want a later time")
	}
	return err
}

// prefixes is a flag for addresses and ranges, repeated or parted by commas.
type prefixes []netip.Prefix

func (p *prefixes) Type() string { return "range" }

func (p *prefixes) String() string { return strings.Trim(fmt.Sprint([]netip.Prefix(*p)), "[]") }

func (p *prefixes) Set(text string) error {
	for item := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		prefix, err := netip.ParsePrefix(item)
		if address, notAddress := netip.ParseAddr(item); notAddress == nil {
			prefix, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil {
			return errors.New("want an address or a range, such as 10.0.0.0/8")
		}
		*p = append(*p, prefix)
	}
	return nil
}

// Package text decodes text files in the encodings that editors and shells
// save: UTF-8 or UTF-16, with or without a byte-order mark.
package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// Decode returns data as UTF-8 without a byte-order mark.
//
// UTF-16 is recognised by its mark or, since every format read here starts
// with ASCII, by a zero in the first two bytes. Broken text is refused rather
// than repaired, because a repair would change what a signature covers.
func Decode(data []byte) ([]byte, error) {
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return nil, errors.New("the text is in UTF-32; save it as UTF-8")
	case bytes.HasPrefix(data, []byte("\xff\xfe")):
		return fromUTF16(data[2:], binary.LittleEndian)
	case bytes.HasPrefix(data, []byte("\xfe\xff")):
		return fromUTF16(data[2:], binary.BigEndian)
	case len(data) >= 2 && data[0] != 0 && data[1] == 0:
		return fromUTF16(data, binary.LittleEndian)
	case len(data) >= 2 && data[0] == 0 && data[1] != 0:
		return fromUTF16(data, binary.BigEndian)
	}
	data = bytes.TrimPrefix(data, []byte("\ufeff"))
	if !utf8.Valid(data) {
		return nil, notUTF8(data)
	}
	return data, nil
}

// Trimmed is [Decode] for line-based formats. It also turns CRLF and CR into
// LF, and removes white space from the end of each line and around the whole.
func Trimmed(data []byte) ([]byte, error) {
	data, err := Decode(data)
	if err != nil {
		return nil, err
	}
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	out := make([]byte, 0, len(data)+1)
	for line := range bytes.Lines(data) {
		out = append(append(out, bytes.TrimRight(line, " \t\n")...), '\n')
	}
	return bytes.TrimSpace(out), nil
}

// Line returns the number, counted from 1, of the line that contains
// data[offset].
func Line(data []byte, offset int) int {
	return 1 + bytes.Count(data[:min(offset, len(data))], []byte("\n"))
}

func notUTF8(data []byte) error {
	at := 0
	for {
		r, n := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError && n <= 1 {
			return fmt.Errorf("line %d: byte %#x is not UTF-8; save the file as UTF-8", Line(data, at), data[at])
		}
		at += n
	}
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	if len(data)%2 != 0 {
		return nil, errors.New("the UTF-16 text ends in half a character")
	}
	out := make([]byte, 0, len(data)/2)
	for i := 0; i < len(data); i += 2 {
		r := rune(order.Uint16(data[i:]))
		if utf16.IsSurrogate(r) {
			var low rune
			i += 2
			if i < len(data) {
				low = rune(order.Uint16(data[i:]))
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return nil, fmt.Errorf("line %d: the UTF-16 text has a lone surrogate", Line(out, len(out)))
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return out, nil
}

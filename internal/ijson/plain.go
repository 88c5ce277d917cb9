package ijson

import "bytes"

// maxPlainDigits keeps an integer below 2^53.
const maxPlainDigits = 15

// isPlain reports whether UTF-8 text is I-JSON that is in JCS form already.
// Most documents are, and this tells so several times faster than they could be
// rewritten. It may say no wrongly: it knows no escapes, no numbers but small
// whole ones, and no names outside ASCII, whose order is that of UTF-16.
func isPlain(data []byte) bool {
	rest, ok := plainValue(data, maxDepth)
	return ok && len(rest) == 0
}

func plainValue(data []byte, depth int) (rest []byte, ok bool) {
	if len(data) == 0 {
		return nil, false
	}
	switch data[0] {
	case '"':
		_, rest, ok = plainString(data, 0xff)
		return rest, ok
	case '{':
		return plainItems(data[1:], '}', depth)
	case '[':
		return plainItems(data[1:], ']', depth)
	}
	for _, literal := range []string{"0", "true", "false", "null"} {
		if rest, ok := bytes.CutPrefix(data, []byte(literal)); ok {
			return rest, true
		}
	}
	rest = bytes.TrimLeft(data, "0123456789")
	return rest, len(rest) < len(data) && len(data)-len(rest) <= maxPlainDigits
}

// plainItems reads what follows the opening of an object or an array.
func plainItems(data []byte, end byte, depth int) (rest []byte, ok bool) {
	if depth == 0 || len(data) > 0 && data[0] == end {
		return data[min(1, len(data)):], depth > 0
	}
	for last := []byte(nil); ; data = data[1:] {
		if end == '}' {
			name, rest, ok := plainString(data, 0x7f)
			if !ok || last != nil && bytes.Compare(last, name) >= 0 || len(rest) == 0 || rest[0] != ':' {
				return nil, false
			}
			last, data = name, rest[1:]
		}
		if data, ok = plainValue(data, depth-1); !ok || len(data) == 0 {
			return nil, false
		}
		if data[0] != ',' {
			return data[1:], data[0] == end
		}
	}
}

func plainString(data []byte, highest byte) (text, rest []byte, ok bool) {
	for i := 1; i < len(data) && data[0] == '"'; i++ {
		if c := data[i]; c == '"' {
			return data[1:i], data[i+1:], true
		} else if c < ' ' || c == '\\' || c > highest {
			break
		}
	}
	return nil, nil, false
}

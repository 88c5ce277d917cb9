package ijson

import (
	"bytes"
	"slices"
)

// maxPlainDigits keeps an integer below 2^53.
const maxPlainDigits = 15

// rewritePlain is the fast path of [Canonical], for UTF-8 text that needs only
// its white space removed and its members sorted. That is true of most
// documents, and this is several times faster than the general path.
//
// A false result does not mean that data is invalid. The fast path also
// declines escapes, numbers other than small non-negative integers, and names
// outside ASCII, which JCS sorts by their UTF-16 encoding.
func rewritePlain(data []byte) (canonical []byte, ok bool) {
	r := rewriter{data, make([]byte, 0, len(data))}
	ok = r.value(maxDepth)
	return r.out, ok && r.peek() == 0 && len(r.in) == 0
}

type rewriter struct{ in, out []byte }

// peek skips white space, and returns the next byte or zero.
func (r *rewriter) peek() byte {
	for ; len(r.in) > 0; r.in = r.in[1:] {
		if c := r.in[0]; c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c
		}
	}
	return 0
}

func (r *rewriter) copy(n int) bool {
	r.in, r.out = r.in[n:], append(r.out, r.in[:n]...)
	return true
}

func (r *rewriter) take(c byte) bool { return r.peek() == c && r.copy(1) }

func (r *rewriter) value(depth int) bool {
	switch r.peek() {
	case '"':
		return r.text(0xff)
	case '{':
		return depth > 0 && r.copy(1) && (r.take('}') || r.members(depth-1) && r.take('}'))
	case '[':
		return depth > 0 && r.copy(1) && (r.take(']') || r.items(depth-1) && r.take(']'))
	}
	for _, literal := range []string{"0", "true", "false", "null"} {
		if bytes.HasPrefix(r.in, []byte(literal)) {
			return r.copy(len(literal))
		}
	}
	digits := len(r.in) - len(bytes.TrimLeft(r.in, "0123456789"))
	return digits > 0 && digits <= maxPlainDigits && r.copy(digits)
}

func (r *rewriter) text(highest byte) bool {
	for i := 1; i < len(r.in); i++ {
		if c := r.in[i]; c == '"' {
			return r.copy(i + 1)
		} else if c < ' ' || c == '\\' || c > highest {
			break
		}
	}
	return false
}

func (r *rewriter) items(depth int) bool {
	for r.value(depth) {
		if !r.take(',') {
			return true
		}
	}
	return false
}

// A span locates a member in the output, starting at the opening quote of its
// name.
type span struct{ start, nameEnd, end int }

func (r *rewriter) members(depth int) bool {
	var room [16]span
	spans := room[:0]
	for more := true; more; more = r.take(',') {
		s := span{start: len(r.out)}
		if r.peek() != '"' || !r.text(0x7f) {
			return false
		}
		s.nameEnd = len(r.out) - 1
		if !r.take(':') || !r.value(depth) {
			return false
		}
		s.end = len(r.out)
		spans = append(spans, s)
	}
	order := func(a, b span) int { return bytes.Compare(r.out[a.start:a.nameEnd], r.out[b.start:b.nameEnd]) }
	start, wasSorted := spans[0].start, slices.IsSortedFunc(spans, order)
	if !wasSorted {
		slices.SortFunc(spans, order)
	}
	for i := range spans[1:] {
		if order(spans[i], spans[i+1]) == 0 {
			return false
		}
	}
	if !wasSorted {
		sorted := make([]byte, 0, len(r.out)-start+1)
		for _, s := range spans {
			sorted = append(append(sorted, r.out[s.start:s.end]...), ',')
		}
		copy(r.out[start:], sorted)
	}
	return true
}

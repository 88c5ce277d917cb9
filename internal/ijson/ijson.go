// Package ijson is the project's one JSON reader and writer.
//
// A signed document must mean the same to every reader, so it has to be
// I-JSON (RFC 7493), and it is handled in its JCS form (RFC 8785). Member
// names match in exact case everywhere.
package ijson

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/gowebpki/jcs"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/text"
)

// maxDepth is far above any real document and keeps every other
// implementation's recursive parser safe.
const maxDepth = 32

// Raw is an encoded JSON value that passes through [Marshal] and [Unmarshal].
type Raw = jsontext.Value

// Canonical returns the JCS form of data, which may be in any encoding that
// [text.Decode] reads. It is idempotent.
func Canonical(data []byte) ([]byte, error) {
	data, err := text.Decode(data)
	if err == nil {
		if plain, ok := rewritePlain(data); ok {
			return plain, nil
		}
		err = check(data)
	}
	if err == nil {
		data, err = jcs.Transform(data)
	}
	if err != nil {
		return nil, refusal.MalformedJSON.Wrap(err)
	}
	return data, nil
}

// check refuses what is not I-JSON, and says where.
func check(data []byte) error {
	dec := jsontext.NewDecoder(bytes.NewBuffer(data))
	for {
		tok, err := dec.ReadToken()
		switch {
		case errors.Is(err, io.EOF):
			return errors.New("the document is empty")
		case err != nil:
			return syntaxError(data, err)
		case dec.StackDepth() > maxDepth:
			err = fmt.Errorf("nested deeper than %d levels", maxDepth)
		case tok.Kind() == '0':
			err = checkNumber(tok.String())
		}
		if err != nil {
			return locate(data, dec.InputOffset(), dec.StackPointer(), err)
		}
		if dec.StackDepth() == 0 {
			break
		}
	}
	if rest := bytes.TrimLeft(data[dec.InputOffset():], " \t\r\n"); len(rest) > 0 {
		return fmt.Errorf("line %d: data follows the end of the document", text.Line(data, len(data)-len(rest)))
	}
	return nil
}

// checkNumber rejects integers that a float64 may not represent exactly. JCS
// writes numbers below 1e21 without an exponent, so 1e20 counts as such an
// integer too.
func checkNumber(literal string) error {
	f, err := strconv.ParseFloat(literal, 64)
	if err != nil {
		return errors.New("the number is out of range")
	}
	abs := math.Abs(f)
	exact := abs < 1<<53 || strings.TrimPrefix(literal, "-") == "9007199254740992"
	if !exact && (abs < 1e21 || !strings.ContainsAny(literal, ".eE")) {
		return errors.New("the integer is past 2^53; write it as a string")
	}
	return nil
}

func syntaxError(data []byte, err error) error {
	e, ok := errors.AsType[*jsontext.SyntacticError](err)
	if !ok {
		return err
	}
	return locate(data, e.ByteOffset, e.JSONPointer, e.Err)
}

func locate(data []byte, offset int64, at jsontext.Pointer, err error) error {
	line := text.Line(data, int(offset))
	if at == "" {
		return fmt.Errorf("line %d: %w", line, err)
	}
	return fmt.Errorf("line %d, at %.200q: %w", line, string(at), err)
}

// Marshal encodes v. It leaves [Raw] values as they are, so that a canonical
// document stays canonical inside a reply.
func Marshal(v any) ([]byte, error) {
	return json.Marshal(v, json.Deterministic(true), jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true))
}

// MarshalCanonical is [Marshal] in JCS form.
func MarshalCanonical(v any) ([]byte, error) {
	data, err := Marshal(v)
	if err != nil {
		return nil, err
	}
	return Canonical(data)
}

// Indent returns data laid out for people, with a final newline.
func Indent(data []byte) ([]byte, error) {
	v := Raw(bytes.Clone(data))
	if err := v.Indent(jsontext.WithIndent("  ")); err != nil {
		return nil, err
	}
	return append(v, '\n'), nil
}

// MaxItems is the most items that a [Page] can contain.
const MaxItems = 1000

// A Page is a list whose decoding fails as soon as it exceeds [MaxItems]. With
// a plain slice, each "{}" in a hostile reply would take many times its own
// size in memory.
type Page[T any] []T

// UnmarshalJSONFrom implements [json.UnmarshalerFrom].
func (p *Page[T]) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if open, err := dec.ReadToken(); err != nil || open.Kind() == 'n' {
		return err
	} else if open.Kind() != '[' {
		return errors.New("want an array")
	}
	for dec.PeekKind() != ']' {
		if len(*p) == MaxItems {
			return errors.New("the list is too long")
		}
		*p = append(*p, *new(T))
		if err := json.UnmarshalDecode(dec, &(*p)[len(*p)-1]); err != nil {
			return err
		}
	}
	_, err := dec.ReadToken()
	return err
}

// Unmarshal decodes an unsigned message into v. It sets no limit on depth,
// since a message may wrap a document that is itself at the limit.
func Unmarshal(data []byte, v any) error {
	data, err := text.Decode(data)
	if err != nil {
		return refusal.MalformedJSON.Wrap(err)
	}
	err = json.Unmarshal(data, v)
	if e, ok := errors.AsType[*json.SemanticError](err); ok {
		return locate(data, e.ByteOffset, e.JSONPointer, errors.New("the value has the wrong type or form"))
	}
	if err != nil {
		return refusal.MalformedJSON.Wrap(syntaxError(data, err))
	}
	return nil
}

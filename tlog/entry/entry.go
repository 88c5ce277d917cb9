// Package entry defines the format of the leaves of a node's transparency log, and the types of
// entry.
//
// A leaf is a small JSON object in JCS form (RFC 8785):
//
//	{"sha256":"9f86d0…","subject":"https://example.org","time":"2030-01-31T12:00:00.25Z","type":"manifest.published","v":1}
//
// A leaf has only the hash of its document, because the tile format limits a leaf to 65,535 bytes
// and nothing in a log can be erased. Readers skip the types, and ignore the members, that they do
// not know.
package entry

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// An Entry is the parsed leaf of one event. If its type is unknown, SHA256 is zero, and Subject is
// set only if the leaf has a string member "subject".
type Entry struct {
	Type string
	// Time is when the node accepted the event.
	Time time.Time
	// Subject is the URI of what the event is about, such as an authority or a peer.
	Subject string
	// SHA256 is the hash of the event's document.
	SHA256 [sha256.Size]byte
	// Via is the id of the peer that the document came from, or "". If it is set, AcceptedAt is when
	// the first node accepted the document, as that peer reported it.
	Via        string
	AcceptedAt time.Time
	// Rules is the version of the rules that judged the event. It is zero for version 1, and for
	// entries that the rules do not judge.
	Rules uint64
	// Withheld is set only for a manifest.
	Withheld Withheld
	// Size and Root are set only for [IndexRoot]. Root is the root hash of the lookup tree after the
	// log's first Size entries.
	Size uint64
	Root [sha256.Size]byte
}

// Accepted returns the time as of which the document was judged valid.
func (e Entry) Accepted() time.Time {
	if e.Via != "" {
		return e.AcceptedAt
	}
	return e.Time
}

// Marshal returns the entry's leaf.
func (e Entry) Marshal() []byte {
	doc := ijson.Object{}.
		With("v", ijson.Raw("1")).
		With("type", ijson.String(e.Type)).
		With("time", ijson.String(syntax.FormatTime(e.Time)))
	if e.Type == IndexRoot {
		return doc.With("size", strconv.AppendUint(nil, e.Size, 10)).With("root", ijson.String(hex.EncodeToString(e.Root[:]))).Bytes()
	}
	if e.Via != "" {
		doc = doc.With("via", ijson.String(e.Via)).With("accepted_at", ijson.String(syntax.FormatTime(e.AcceptedAt)))
	}
	if e.Rules != 0 {
		doc = doc.With("rules", strconv.AppendUint(nil, e.Rules, 10))
	}
	return e.Withheld.addTo(doc).With("subject", ijson.String(e.Subject)).With("sha256", ijson.String(hex.EncodeToString(e.SHA256[:]))).Bytes()
}

// ParseWith is like [Parse], and also checks that document has the hash in the leaf, if the entry's
// type has a document.
func ParseWith(leaf, document []byte) (Entry, error) {
	e, err := Parse(leaf)
	if err != nil {
		return Entry{}, errors.New("cannot be read: " + err.Error())
	}
	if e.HasDocument() && e.SHA256 != sha256.Sum256(document) {
		return Entry{}, refusal.DocumentMismatch.Errorf("its document does not have the hash in its leaf")
	}
	return e, nil
}

// Parse reads a leaf.
func Parse(leaf []byte) (Entry, error) {
	doc, err := ijson.ParseObject(leaf)
	if err != nil {
		return Entry{}, err
	}
	if !bytes.Equal(doc.Bytes(), leaf) {
		return Entry{}, errors.New("the leaf is not in JCS form")
	}
	f := &ijson.Fields{Object: doc}
	if v := doc.Get("v"); string(v) != "1" {
		f.Fail("v", fmt.Errorf("is %.40q, and only 1 is known", []byte(v)))
	}
	e := Entry{Type: ijson.Text(f, "type", syntax.NonEmpty), Time: ijson.Text(f, "time", parseTime)}
	switch {
	case e.Type == IndexRoot:
		e.Size, e.Root = ijson.Count(f, "size"), ijson.Text(f, "root", syntax.SHA256)
	case e.IsKnown():
		e.Subject = ijson.Text(f, "subject", syntax.URI)
		e.SHA256 = ijson.Text(f, "sha256", syntax.SHA256)
		if doc.Has("via") {
			e.Via, e.AcceptedAt = ijson.Text(f, "via", syntax.URI), ijson.Text(f, "accepted_at", parseTime)
		}
		if doc.Has("rules") {
			e.Rules = ijson.Count(f, "rules")
		}
		if e.Type == ManifestPublished {
			e.Withheld = readWithheld(f)
		}
	default:
		e.Subject = ijson.Text(&ijson.Fields{Object: doc}, "subject", syntax.NonEmpty)
	}
	if err := f.Err(); err != nil {
		return Entry{}, err
	}
	return e, nil
}

// parseTime refuses Go's zero time, which verifiers would read as the present.
func parseTime(text string) (time.Time, error) {
	t, err := syntax.Time(text)
	if err == nil && t.IsZero() {
		err = errors.New("is the start of the year 1")
	}
	return t, err
}

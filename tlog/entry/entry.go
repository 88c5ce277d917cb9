// Package entry is the format of the log's leaves.
//
// A leaf is a small JSON object in JCS form (RFC 8785):
//
//	{"sha256":"9f86d0…","subject":"https://example.org","time":"2030-01-31T12:00:00.25Z","type":"manifest.published","v":1}
//
// It names a document by hash and does not hold it, because tiles cap a leaf
// at 65,535 bytes and nothing in a log can be erased. Readers skip types, and
// ignore members, that they do not know.
package entry

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// ManifestPublished is the type of the entry that records a manifest.
const ManifestPublished = "manifest.published"

// An Entry is one event. If its type is unknown, SHA256 is zero, and Subject
// is set only if the leaf has a string of that name.
type Entry struct {
	Type string
	// Time is when the node accepted the event.
	Time time.Time
	// Subject is the URI of the authority that the event is about.
	Subject string
	// SHA256 is the hash of the event's document.
	SHA256 [sha256.Size]byte
}

// Marshal returns the entry's leaf.
func (e Entry) Marshal() []byte {
	return ijson.Object{}.
		With("v", ijson.Raw("1")).
		With("type", ijson.String(e.Type)).
		With("time", ijson.String(syntax.FormatTime(e.Time))).
		With("subject", ijson.String(e.Subject)).
		With("sha256", ijson.String(hex.EncodeToString(e.SHA256[:]))).
		Bytes()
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
	e := Entry{Type: ijson.Text(f, "type", syntax.NonEmpty), Time: ijson.Text(f, "time", syntax.Time)}
	if e.Type == ManifestPublished {
		e.Subject = ijson.Text(f, "subject", syntax.URI)
		e.SHA256 = ijson.Text(f, "sha256", syntax.SHA256)
	} else {
		e.Subject = ijson.Text(&ijson.Fields{Object: doc}, "subject", syntax.NonEmpty)
	}
	if err := f.Err(); err != nil {
		return Entry{}, err
	}
	return e, nil
}

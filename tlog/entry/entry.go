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
	"slices"
	"strconv"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

const (
	// ManifestPublished is the type of the entry that records a manifest. The current
	// manifest is recorded again when the node grants it entities that it had withheld.
	ManifestPublished = "manifest.published"
	// PeerAdmitted records the terms on which the node follows a peer.
	PeerAdmitted = "peer.admitted"
	// PeerRemoved records the end of those terms.
	PeerRemoved = "peer.removed"
	// KeyRevoked records a revocation.
	KeyRevoked = "key.revoked"
	// AuthorityRetired records the operator's decision to end an authority.
	AuthorityRetired = "authority.retired"
	// AuthoritySuspended records that the node stops serving an authority, because the
	// only peer that it came from has retired it. The document is that retirement.
	AuthoritySuspended = "authority.suspended"
	// AuthorityResumed records the operator's decision to serve it again.
	AuthorityResumed = "authority.resumed"
	// RivalRecorded records a manifest that the node has refused, as the evidence that
	// the signer of a revocation is a successor of the revoked key.
	RivalRecorded = "rival.recorded"
	// IndexRoot records a root of the tree of package lookup. It has Size and Root
	// in place of a subject and a document.
	IndexRoot = "index.root"
	// StatusChanged records a holder's statement about a Universal Manifest.
	StatusChanged = "status.changed"
	// ReceiptAnchored records the hash of a receipt. Its subject is the node, and
	// the receipt itself is never stored.
	ReceiptAnchored = "receipt.anchored"
	// PassportRevoked records an issuer's statement about a Uniplex passport.
	PassportRevoked = "passport.revoked"
	// AttestationAnchored is [ReceiptAnchored] for the attestation of a gate.
	AttestationAnchored = "attestation.anchored"
)

// An Entry is one event. If its type is unknown, SHA256 is zero, and Subject
// is set only if the leaf has a string of that name.
type Entry struct {
	Type string
	// Time is when the node accepted the event.
	Time time.Time
	// Subject is the URI of the authority that the event is about, or the
	// id of the peer.
	Subject string
	// SHA256 is the hash of the event's document.
	SHA256 [sha256.Size]byte
	// Via is the id of the peer that brought the document, if one did. AcceptedAt
	// is then when, by the peer's account, the first node accepted it.
	Via        string
	AcceptedAt time.Time
	// Rules is the version of the rules that judged the event. It is zero in entries of
	// the first version, and in those that no rules judge.
	Rules uint64
	// Withheld is set only for a manifest.
	Withheld Withheld
	// Root is that of the lookup tree after the log's first Size entries.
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

// ParseWith is [Parse], and checks that document is the one that the leaf
// names, if it names one.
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

// HasDocument reports whether the entry is of a known type that names a document.
func (e Entry) HasDocument() bool {
	return e.ChangesAuthority() || slices.Contains([]string{PeerAdmitted, PeerRemoved, StatusChanged, PassportRevoked}, e.Type)
}

// ChangesAuthority reports whether the entry belongs in the history of the authority
// that is its subject.
func (e Entry) ChangesAuthority() bool {
	return slices.Contains([]string{ManifestPublished, KeyRevoked, AuthorityRetired, AuthoritySuspended, AuthorityResumed, RivalRecorded}, e.Type)
}

// IsAnchor reports whether the entry has the hash of something that the log does not hold.
func (e Entry) IsAnchor() bool { return e.Type == ReceiptAnchored || e.Type == AttestationAnchored }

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
	case e.HasDocument() || e.IsAnchor():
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

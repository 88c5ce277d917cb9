package manifest

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/rotation"
)

var (
	// ErrTooLarge means that the canonical form is over [MaxSize].
	ErrTooLarge error = refusal.TooLarge
	// ErrMalformedJSON means that the document is not I-JSON (RFC 7493).
	ErrMalformedJSON error = refusal.MalformedJSON
	// ErrInvalid means that a member is missing, mistyped or past a limit.
	ErrInvalid error = refusal.InvalidManifest
	// ErrSignatureInvalid means that the manifest's key did not sign it.
	ErrSignatureInvalid error = refusal.SignatureInvalid
	// ErrExpired means that expires_at has passed.
	ErrExpired error = refusal.Expired
	// ErrNotYetValid means that issued_at is over a minute in the future.
	ErrNotYetValid error = refusal.NotYetValid
)

// A Manifest is a well-formed manifest. It may still be forged or out of
// date: see [Manifest.Verify]. It is immutable and safe for concurrent use.
type Manifest struct {
	root            string
	entities        []string
	key             rotation.Key
	links           []rotation.Link
	issued, expires time.Time
	signature       []byte

	recovery ed25519.PublicKey
	// recoveryErr is reported by Verify, not Parse. Stores contain manifests from
	// when "recovery_key" was an unknown member, and those must still parse.
	recoveryErr error

	doc       ijson.Object
	canonical []byte
	hash      [sha256.Size]byte
}

// Parse reads a manifest in UTF-8 or UTF-16, with or without a byte-order
// mark. It drops the unsigned "log_entry" that Stigmem nodes add.
func Parse(data []byte) (*Manifest, error) {
	doc, err := parseObject(data)
	if err != nil {
		return nil, err
	}
	m, f := new(Manifest), &ijson.Fields{Object: doc}
	if v := doc.Get("manifest_version"); v != nil && string(v) != "1" {
		f.Fail("manifest_version", fmt.Errorf("is %.40s, and only the number 1 is known", v))
	}
	m.root = ijson.Text(f, "entity_uri", syntax.URI)
	m.entities = ijson.List(f, "entities", maxEntities, ijson.TextItem(syntax.URI))
	m.key.Public = ijson.Text(f, "public_key", edkey.ParsePublic)
	m.key.ID = ijson.Text(f, "key_id", syntax.NonEmpty)
	m.issued = ijson.Text(f, "issued_at", syntax.Time)
	m.expires = ijson.Text(f, "expires_at", syntax.Time)
	if !m.expires.After(m.issued) {
		f.Fail("expires_at", errors.New("is not after issued_at"))
	}
	if doc.Has("rotation_events") {
		m.links = ijson.List(f, "rotation_events", maxLinks, rotation.ParseLink)
	}
	m.signature = ijson.Text(f, "signature", edkey.ParseSignature)
	if err := f.Err(); err != nil {
		return nil, refusal.InvalidManifest.Wrap(err)
	}
	if raw := doc.Get("recovery_key"); raw != nil {
		m.recovery, m.recoveryErr = ijson.TextItem(edkey.ParsePublic)(raw)
	}

	// Strip the signature's base64 padding before hashing. It is the one thing
	// that a third party could change without breaking the signature.
	m.doc = doc.With("signature", ijson.String(syntax.FormatBase64URL(m.signature)))
	m.canonical = m.doc.Bytes()
	if len(m.canonical) > MaxSize {
		return nil, refusal.TooLarge.Errorf("the manifest is %d bytes in canonical form, over the limit of %d", len(m.canonical), MaxSize)
	}
	m.hash = sha256.Sum256(m.canonical)
	return m, nil
}

func parseObject(data []byte) (ijson.Object, error) {
	if len(data) > maxInput {
		return ijson.Object{}, refusal.TooLarge.Errorf("the document is too large for a manifest, which has at most %d bytes", MaxSize)
	}
	doc, err := ijson.ParseObject(data)
	if err != nil && refusal.Of(err) == "" {
		err = refusal.InvalidManifest.Errorf("not a manifest: %w", err)
	}
	return doc.Without("log_entry"), err
}

// EntityURI returns the URI of the authority that the manifest speaks for.
func (m *Manifest) EntityURI() string { return m.root }

// Entities returns every URI that the manifest claims, once each: first
// [Manifest.EntityURI], then the others in the order listed.
func (m *Manifest) Entities() []string { return distinct(append([]string{m.root}, m.entities...)) }

// Covers reports whether the manifest claims exactly this URI.
func (m *Manifest) Covers(entity string) bool {
	return entity == m.root || slices.Contains(m.entities, entity)
}

// Key returns the key that the manifest says signed it.
func (m *Manifest) Key() rotation.Key { return m.key }

// RecoveryKey returns the manifest's recovery_key, or nil. The caller must not
// modify it.
func (m *Manifest) RecoveryKey() ed25519.PublicKey { return m.recovery }

// Links returns the manifest's rotation_events, oldest first.
func (m *Manifest) Links() []rotation.Link { return slices.Clone(m.links) }

// IssuedAt returns issued_at, in UTC.
func (m *Manifest) IssuedAt() time.Time { return m.issued }

// ExpiresAt returns expires_at, in UTC.
func (m *Manifest) ExpiresAt() time.Time { return m.expires }

// Member returns the JCS form of a top-level member, or nil if it is absent.
func (m *Manifest) Member(name string) []byte { return bytes.Clone(m.doc.Get(name)) }

// Bytes returns the canonical form: JCS, with the signature unpadded.
func (m *Manifest) Bytes() []byte { return bytes.Clone(m.canonical) }

// Hash returns the SHA-256 of [Manifest.Bytes], which is what a transparency
// log records.
func (m *Manifest) Hash() [sha256.Size]byte { return m.hash }

func distinct(uris []string) []string {
	seen := make(map[string]bool, len(uris))
	return slices.DeleteFunc(uris, func(uri string) bool {
		repeat := seen[uri]
		seen[uri] = true
		return repeat
	})
}

// Package shape parses a Universal Manifest into typed values. It rejects what
// is wrong regardless of the time and the signer: a missing or mistyped member,
// members that contradict each other, and anything over a limit.
package shape

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
)

// The versions that can be read.
const (
	V03 = "0.3"
	V04 = "0.4"
)

// Namespace returns the context that a manifest of this version must name.
func Namespace(version string) string { return "https://universalmanifest.net/ns/v" + version }

// A Manifest has the members that the evaluator acts on. Those that v0.4 added
// are unknown members in a v0.3 manifest, and are left zero.
type Manifest struct {
	Doc                  ijson.Object
	ID, Version, Subject string
	IssuedAt, ExpiresAt  time.Time
	Tier                 int
	Signature            Signature

	Facets   []Facet
	Claims   []Claim
	Consents []Consent
	Pointers []Pointer
	Devices  []ijson.Object

	Presentation *Presentation
	Liveness     *Liveness
	Actor        *Actor
}

// Read reads a manifest that is within the limits, signed or not.
func Read(doc ijson.Object) (*Manifest, error) {
	f := &ijson.Fields{Object: doc}
	m := &Manifest{Doc: doc, Version: ijson.Text(f, "manifestVersion", syntax.OneOf(V03, V04))}
	ijson.Value(f, "@context", includes(Namespace(m.Version)))
	ijson.Value(f, "@type", typed("um:Manifest"))
	m.ID = ijson.Text(f, "@id", syntax.NonEmpty)
	m.Subject = ijson.Text(f, "subject", syntax.URI)
	m.IssuedAt = ijson.Text(f, "issuedAt", syntax.Time)
	m.ExpiresAt = ijson.Text(f, "expiresAt", syntax.Time)
	m.Tier = m.readTier(f)
	m.Signature = ijson.Optional(f, "signature", ijson.Nested(ReadSignature))

	m.Facets = objects(f, "facets", m.readFacet)
	m.Claims = objects(f, "claims", m.readClaim)
	m.Consents = objects(f, "consents", readConsent)
	m.Pointers = objects(f, "pointers", m.readPointer)
	m.Devices = objects(f, "devices", func(f *ijson.Fields) ijson.Object { return f.Object })
	identify(f, "facets", m.Facets, func(facet *Facet) *string { return &facet.ID })
	identify(f, "consents", m.Consents, func(c *Consent) *string { return &c.ID })
	identify(f, "claims", m.Claims, func(c *Claim) *string { return &c.ID })
	identify(f, "pointers", m.Pointers, func(p *Pointer) *string { return &p.ID })
	checkProofSizes(f, m.Claims)

	if m.Version != V03 {
		m.Presentation = ijson.Optional(f, "presentationProof", ijson.Nested(readPresentation))
		m.Liveness = ijson.Optional(f, "livenessAttestation", ijson.Nested(readLiveness))
		m.Actor = ijson.Optional(f, "actorState", ijson.Nested(m.readActor))
	}
	return m, f.Err()
}

// SigningInput returns the bytes that a manifest's signature covers.
func SigningInput(doc ijson.Object) []byte {
	if doc.Text("manifestVersion") != V03 {
		doc = doc.Without("presentationProof", "postQuantumSignature")
	}
	return doc.Without("signature").Bytes()
}

// readTier returns the requiredTrustTier of the manifest, or of an item in it.
// An item inherits the manifest's tier, and cannot lower it.
func (m *Manifest) readTier(f *ijson.Fields) int {
	const name = "requiredTrustTier"
	if !f.Has(name) {
		return m.Tier
	}
	tier := ijson.Value(f, name, Tier)
	if tier < m.Tier {
		f.Fail(name, fmt.Errorf("is %d, below the manifest's %d", tier, m.Tier))
	}
	return tier
}

// Tier parses a trust tier in JCS form.
func Tier(raw []byte) (int, error) {
	if len(raw) != 1 || raw[0] < '0' || raw[0] > '3' {
		return 0, errors.New("want 0, 1, 2 or 3")
	}
	return int(raw[0] - '0'), nil
}

// isSubject parses a member that must repeat the manifest's subject.
func (m *Manifest) isSubject(s string) (string, error) {
	if s != m.Subject {
		return "", errors.New("is not the manifest's subject")
	}
	return s, nil
}

// HasType reports whether an object's @type is or includes a type.
func HasType(o ijson.Object, name string) bool { return has(o.Get("@type"), name) }

func has(value ijson.Raw, want string) bool {
	return slices.ContainsFunc(ijson.Items(value), func(item ijson.Raw) bool { s, _ := ijson.AsText(item); return s == want })
}

// includes parses a member that must be this string, or an array that has it.
func includes(want string) func([]byte) (struct{}, error) {
	return func(raw []byte) (none struct{}, err error) {
		if !has(raw, want) {
			err = fmt.Errorf("does not include %q", want)
		}
		return none, err
	}
}

// typed is like includes, for an @type member, whose items must all be strings.
func typed(want string) func([]byte) (struct{}, error) {
	return func(raw []byte) (struct{}, error) {
		if slices.ContainsFunc(ijson.Items(raw), func(item ijson.Raw) bool { return item.Kind() != '"' }) {
			return struct{}{}, errors.New("want a string or an array of strings")
		}
		return includes(want)(raw)
	}
}

func objects[T any](f *ijson.Fields, name string, read func(*ijson.Fields) T) []T {
	return ijson.OptionalList(f, name, maxItems, ijson.Nested(read))
}

// Words reads an optional array of strings that are not empty.
func Words(f *ijson.Fields, name string) []string {
	return ijson.OptionalList(f, name, maxItems, ijson.TextItem(syntax.NonEmpty))
}

// atLeast is [Words] for a required array.
func atLeast(n int, f *ijson.Fields, name string) []string {
	words := ijson.List(f, name, maxItems, ijson.TextItem(syntax.NonEmpty))
	if len(words) < n {
		f.Fail(name, fmt.Errorf("has %d items, want at least %d", len(words), n))
	}
	return words
}

// require checks string members whose values the evaluator does not need.
func require(f *ijson.Fields, names ...string) {
	for _, name := range names {
		ijson.Text(f, name, syntax.NonEmpty)
	}
}

// allow is like require, for optional members.
func allow(f *ijson.Fields, names ...string) {
	for _, name := range names {
		ijson.OptionalText(f, name, syntax.AnyText)
	}
}

// optionalTime returns nil for an absent member, because even the zero time is
// a valid value.
func optionalTime(f *ijson.Fields, name string) *time.Time {
	if !f.Has(name) {
		return nil
	}
	return new(ijson.Text(f, name, syntax.Time))
}

// identify names each item that has no ID by its position, as in "claims[0]".
// It rejects two items with the same ID, because a reference to it would be
// ambiguous.
func identify[T any](f *ijson.Fields, name string, items []T, idOf func(*T) *string) {
	seen := map[string]bool{}
	for i := range items {
		id := idOf(&items[i])
		if *id == "" {
			*id = fmt.Sprintf("%s[%d]", name, i)
		}
		if seen[*id] {
			f.Fail(fmt.Sprintf("%s[%d].@id", name, i), errors.New("repeats the id of an earlier item"))
		}
		seen[*id] = true
	}
}

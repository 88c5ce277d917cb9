package universal

import (
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// A Draft is a manifest that its holder is editing. It may be incomplete until
// it is signed, and it keeps members that it does not know. A Draft is
// immutable: its methods return a changed copy.
type Draft struct{ doc ijson.Object }

// NewDraft starts a manifest of version "0.4" or "0.3". If subject is empty,
// the signer becomes the subject.
func NewDraft(version, subject string) Draft {
	return Draft{ijson.Object{}.WithText("manifestVersion", version).WithText("subject", subject)}
}

// ParseDraft parses a JSON object as a draft. It may be a manifest that is
// already signed.
func ParseDraft(data []byte) (Draft, error) {
	doc, err := shape.Decode(data)
	if err != nil {
		return Draft{}, err
	}
	f := &ijson.Fields{Object: doc}
	for _, name := range []string{"facets", "consents", "claims"} {
		ijson.OptionalList(f, name, ijson.MaxItems, ijson.Nested(func(*ijson.Fields) bool { return true }))
	}
	return Draft{doc}, f.Err()
}

func newID() string { return uuid.New().URN() }

func texts(items ...string) ijson.Raw { return ijson.Array(items, ijson.String) }

func (d Draft) list(name string) (items []ijson.Object) {
	for _, raw := range ijson.Items(d.doc.Get(name)) {
		item, _ := ijson.Inner(raw) // ParseDraft has checked
		items = append(items, item)
	}
	return items
}

func (d Draft) withList(name string, items []ijson.Object) Draft {
	if len(items) == 0 {
		return Draft{d.doc.Without(name)}
	}
	return Draft{d.doc.With(name, ijson.Array(items, func(o ijson.Object) ijson.Raw { return o.Bytes() }))}
}

// find returns all facets, and the index of the one with this ID or, failing
// that, of the only one with this name.
func (d Draft) find(facet string) (facets []ijson.Object, at int, err error) {
	facets = d.list("facets")
	for _, member := range []string{"@id", "name"} {
		matches := func(f ijson.Object) bool { return facet != "" && f.Text(member) == facet }
		if at = slices.IndexFunc(facets, matches); at >= 0 && slices.ContainsFunc(facets[at+1:], matches) {
			return nil, 0, fmt.Errorf("two facets have the %s %.200q", member, facet)
		} else if at >= 0 {
			return facets, at, nil
		}
	}
	ids := make([]string, len(facets))
	for i, f := range facets {
		ids[i] = f.Text("@id")
	}
	return nil, 0, fmt.Errorf("no facet is %.200q; the manifest has %.200q", facet, ids)
}

// WithFacet adds the facet "urn:um:facet:NAME". entity is the facet's data, a
// JSON object, which is given an @id and a @type if it has none.
func (d Draft) WithFacet(name string, entity []byte) (Draft, error) {
	e, err := ijson.ParseObject(entity)
	if err != nil {
		return Draft{}, err
	}
	e = withDefault(withDefault(e, "@id", ijson.String(newID())), "@type", texts("um:Entity"))
	facet := ijson.Object{}.WithText("@id", "urn:um:facet:"+url.PathEscape(name)).WithText("@type", "um:Facet").
		WithText("name", name).With("entity", e.Bytes())
	return d.withList("facets", append(d.list("facets"), facet)), nil
}

func withDefault(o ijson.Object, name string, value ijson.Raw) ijson.Object {
	if o.Has(name) {
		return o
	}
	return o.With(name, value)
}

// A Consent lets an evaluator perform the operations in Scope on one facet, for
// one purpose and a limited time.
type Consent struct {
	Scope                []string
	Purpose              string
	GrantedAt, ExpiresAt time.Time
}

// WithConsent adds a consent for a facet. In this and the other methods of
// Draft, facet is the facet's ID, or a name that no other facet has.
func (d Draft) WithConsent(facet string, c Consent) (Draft, error) {
	facets, at, err := d.find(facet)
	if err != nil {
		return Draft{}, err
	}
	consent := ijson.Object{}.WithText("@id", newID()).WithText("@type", "um:Consent").WithText("facetRef", facets[at].Text("@id")).
		With("scope", texts(c.Scope...)).WithText("purpose", c.Purpose).
		WithText("grantedAt", syntax.FormatTime(c.GrantedAt)).WithText("expiresAt", syntax.FormatTime(c.ExpiresAt))
	return d.withList("consents", append(d.list("consents"), consent)), nil
}

// Disclose keeps only the given facets, and the consents that apply to them.
func (d Draft) Disclose(facets ...string) (Draft, error) {
	disclosed := map[string]bool{}
	for _, facet := range facets {
		all, at, err := d.find(facet)
		if err != nil {
			return Draft{}, err
		}
		disclosed[all[at].Text("@id")] = true
	}
	kept := slices.DeleteFunc(d.list("facets"), func(f ijson.Object) bool { return !disclosed[f.Text("@id")] })
	consented := map[string]bool{}
	for _, c := range d.list("consents") {
		consented[c.Text("facetRef")] = true
	}
	var consents []ijson.Object
	for _, c := range d.list("consents") {
		if c.Has("unlockWindowFacets") {
			c = narrowWindow(c, disclosed, kept, consented)
		}
		if disclosed[c.Text("facetRef")] {
			consents = append(consents, c)
		}
	}
	return d.withList("facets", kept).withList("consents", consents), nil
}

// narrowWindow removes the IDs of undisclosed facets from an unlock window. The
// window must keep locking the disclosed ones, so if its facetRef is
// undisclosed it moves to one of those. It moves only to a facet that already
// has a consent, because the window is itself a consent and would otherwise
// grant access.
func narrowWindow(c ijson.Object, disclosed map[string]bool, kept []ijson.Object, consented map[string]bool) ijson.Object {
	window := slices.DeleteFunc(shape.Words(&ijson.Fields{Object: c}, "unlockWindowFacets"), func(id string) bool { return !disclosed[id] })
	for _, f := range kept {
		id, isLocked := f.Text("@id"), f.Has("requiredLiveness") || f.Has("requiredAssuranceClass")
		if !disclosed[c.Text("facetRef")] && isLocked && consented[id] && slices.Contains(window, id) {
			c = c.WithText("facetRef", id)
		}
	}
	return c.With("unlockWindowFacets", texts(window...))
}

package universal

import (
	"errors"
	"regexp"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// arrive is stage 1: it parses the manifest. Unknown members are kept, because
// the signature covers them.
func (x *evaluation) arrive(data []byte) error {
	doc, err := shape.Decode(data)
	x.Receipt.ManifestID = doc.Text("@id")
	if err != nil {
		return structural(err)
	}
	m, err := shape.Read(doc)
	if err != nil {
		return structural(err)
	}
	if !doc.Has("signature") {
		return invalid.errorf("signature: is missing")
	}
	x.m = m
	for _, context := range ijson.Items(doc.Get("@context")) {
		if uri, _ := ijson.AsText(context); uri != shape.Namespace(m.Version) {
			x.noteUnprocessed("context", "@context", uri)
		}
	}
	return x.checkIsolation()
}

func structural(err error) error {
	reason := invalid
	switch {
	case errors.Is(err, shape.ErrEncoding):
		reason = unsupportedEncoding
	case errors.Is(err, refusal.TooLarge):
		reason = overLimit
	case errors.Is(err, refusal.MalformedJSON):
		reason = malformed
	}
	return Warning{reason, insideEntity.ReplaceAllString(err.Error(), "$1")}
}

// insideEntity matches the names of an entity's members in an error message.
// They are content, which must not appear in a receipt.
var insideEntity = regexp.MustCompile(`(at "/facets/\d+/entity)/(?:[^"\\]|\\.)*`)

// checkIsolation applies the two rules of section 2.3.5. They are necessary for
// facets to be isolated, but not sufficient.
func (x *evaluation) checkIsolation() error {
	owners := map[string]string{}
	for _, f := range x.m.Facets {
		if !slices.Contains(x.context.IsolatedFacets, f.ID) {
			continue
		}
		if f.Sealed == nil {
			return notIsolated.errorf("facet %.200q is not encrypted", f.ID)
		}
		marks := []string{"iv " + f.Sealed.IV}
		for _, r := range f.Sealed.Recipients {
			marks = append(marks, "recipient "+r.KeyID)
		}
		for _, mark := range marks {
			if other, ok := owners[mark]; ok && other != f.ID {
				return notIsolated.errorf("facets %.200q and %.200q share the %.200s", other, f.ID, mark)
			}
			owners[mark] = f.ID
		}
	}
	return nil
}

// checkLifespan checks that the manifest does not expire before it is issued.
func checkLifespan(m *shape.Manifest) error {
	if m.IssuedAt.After(m.ExpiresAt) {
		return invalid.errorf("issuedAt: is after expiresAt, %s", syntax.FormatTime(m.ExpiresAt))
	}
	return nil
}

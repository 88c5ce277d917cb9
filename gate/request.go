package gate

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

const grantType = "session_grant"

// A Call is what an agent wants to do: an action on a resource, at the service
// that the URI Target names. Parameters is a JSON object, or empty.
type Call struct {
	Action, Target, Resource string
	Parameters               json.RawMessage
}

// into writes the call into a request. A member that already has an equivalent
// value keeps the agent's exact text, because the proof of possession may cover
// it.
func (c Call) into(doc ijson.Object) (ijson.Object, error) {
	set := func(name, value string, canonical func(string) (string, error)) {
		want, _ := canonical(value) // readRequest reports an invalid value
		if got, _ := canonical(doc.Text(name)); got != want || want == "" {
			doc = doc.WithText(name, value)
		}
	}
	set("action", c.Action, passport.Name)
	set("target", c.Target, passport.Target)
	set("resource", c.Resource, passport.Resource)
	parameters := []byte("{}")
	if len(c.Parameters) > 0 && string(c.Parameters) != "null" {
		var err error
		if parameters, err = ijson.Canonical(c.Parameters); err != nil {
			return doc, fmt.Errorf("parameters: %w", err)
		}
	}
	if string(parameters) == "{}" && !doc.Has("parameters") {
		return doc, nil
	}
	return doc.With("parameters", parameters), nil
}

// A request is a parsed gate request. Its target and resource are in canonical
// form, or empty.
type request struct {
	doc                      ijson.Object
	id, nonce                string
	action, target, resource string
	parameters               ijson.Object
	issuedAt                 time.Time
	// Exactly one of passport and token is set.
	passport *passport.Passport
	token    ijson.Raw
	// grant is set in a request for a session, which has no action.
	grant *grantRequest
}

func parseRequest(data []byte) (ijson.Object, error) {
	if len(data) > MaxRequest {
		return ijson.Object{}, refusal.TooLarge.Wrap(refusal.InvalidRequest.Errorf("the request is over the limit of %d bytes", MaxRequest))
	}
	doc, err := ijson.ParseObject(data)
	if err != nil {
		return doc, cmp.Or(refusal.Of(err), refusal.InvalidRequest).Wrap(refusal.InvalidRequest.Wrap(err))
	}
	return doc, nil
}

// readRequest parses a request, and requires the members that section 7.2
// requires. A missing proof of possession is not an error here; it leads to a
// denial later.
func readRequest(doc ijson.Object, p *Policy) (request, error) {
	f := &ijson.Fields{Object: passport.WithoutNulls(doc)}
	r := request{
		doc: doc, token: f.Get("session_token"), id: ijson.OptionalText(f, "request_id", passport.Name),
		nonce: ijson.OptionalText(f, "nonce", passport.Name), issuedAt: ijson.OptionalText(f, "issued_at", syntax.Time),
		target: ijson.OptionalText(f, "target", passport.Target), resource: ijson.OptionalText(f, "resource", passport.Resource),
		parameters: ijson.Optional(f, "parameters", passport.Object), passport: ijson.Optional(f, "passport", passport.Parse),
	}
	ijson.OptionalText(f, "uni_version", syntax.OneOf(passport.Version))
	need := func(names ...string) {
		for _, name := range names {
			if !f.Has(name) {
				f.Fail(name, fmt.Errorf("is missing, and this request needs it at %s", p.Profile()))
			}
		}
	}
	if f.Has("passport") == f.Has("session_token") {
		f.Fail("passport", errors.New("want it or a session_token, and not both"))
	}
	if ijson.OptionalText(f, "request_type", syntax.OneOf(grantType)) == "" {
		r.action = ijson.Text(f, "action", passport.Name)
	} else {
		r.grant = readGrant(f)
		if r.target == "" && len(p.settings.Targets) == 1 {
			r.target = p.settings.Targets[0]
		} else {
			need("target")
		}
	}
	if r.token == nil && p.spendsNonces {
		need("nonce", "issued_at")
	}
	if r.token == nil && r.grant == nil {
		need("uni_version", "request_id", "issued_at")
		if p.Profile() != L1 {
			need("target", "resource")
		}
	}
	if f.Err() != nil {
		return r, refusal.InvalidRequest.Wrap(f.Err())
	}
	return r, nil
}

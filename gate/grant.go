package gate

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/storage/ledger"
)

// The limits of section 24.5. A request for more gets these.
const (
	defaultCalls, maxCalls = 100, 10_000

	defaultLife          = 5 * time.Minute
	maxBound, maxUnbound = time.Hour, 5 * time.Minute
	// maxUnboundStrict holds wherever a passport needs a proof of possession.
	maxUnboundStrict = time.Minute

	// maxPairs bounds the actions of a scope times its resources, each of which is
	// tried on every permission.
	maxPairs = 256
)

type grantRequest struct {
	scope    scope
	calls    uint64
	life     time.Duration
	binding  *binding
	delegate string
}

func readGrant(f *ijson.Fields) *grantRequest {
	g := &grantRequest{calls: defaultCalls, life: defaultLife, delegate: ijson.OptionalText(f, "delegated_to", passport.Name)}
	g.scope = ijson.Value(f, "scope", ijson.Nested(g.readScope))
	g.binding = ijson.Optional(f, "pop_binding", ijson.Nested(func(f *ijson.Fields) *binding {
		ijson.Text(f, "jwk_thumbprint", parseThumbprint)
		return &binding{ijson.Text(f, "method", syntax.OneOf("dpop")), f.Text("jwk_thumbprint")}
	}))
	if f.Has("action") {
		// Whoever passed the request on might take the allow to be for that.
		f.Fail("action", errors.New("has no place in a request for a session"))
	}
	return g
}

func (g *grantRequest) readScope(f *ijson.Fields) scope {
	f.Object = passport.WithoutNulls(f.Object)
	positive := func(name string) uint64 {
		n := ijson.Count(f, name)
		if n == 0 {
			f.Fail(name, errors.New("want at least 1"))
		}
		return n
	}
	if f.Has("max_calls") {
		g.calls = min(positive("max_calls"), maxCalls)
	}
	if f.Has("duration_seconds") {
		g.life = seconds(min(positive("duration_seconds"), uint64(maxBound/time.Second)))
	}
	s := scope{ijson.List(f, "actions", maxPairs, ijson.TextItem(passport.Name)), ijson.OptionalList(f, "resources", maxPairs, ijson.TextItem(passport.Resource))}
	if len(s.Actions) == 0 || f.Has("resources") && len(s.Resources) == 0 || len(s.Actions)*len(s.Resources) > maxPairs {
		f.Fail("actions", errors.New("it or resources is empty, or they make over 256 pairs"))
	}
	return s
}

// parseThumbprint returns the RFC 7638 form of one that is in that or in hex.
func parseThumbprint(text string) (string, error) {
	text = strings.TrimPrefix(text, "sha256:")
	if hash, err := syntax.SHA256(text); err == nil {
		return syntax.FormatBase64URL(hash[:]), nil
	}
	hash, err := syntax.Base64URL(text, sha256.Size)
	return syntax.FormatBase64URL(hash), err
}

// permitGrant needs one permission in each passport for each action with each resource.
func (r *run) permitGrant() error {
	g, parent := r.grant, r.session
	if r.hops() > 0 {
		if err := r.did("delegation", r.checkHop()); err != nil {
			return err
		}
	}
	resources := g.scope.Resources
	if resources == nil {
		resources = []string{""}
	}
	for _, action := range g.scope.Actions {
		for _, resource := range resources {
			if parent != nil {
				if err := r.did("session_scope", parent.permit(request{action: action, target: r.target, resource: resource}, r.Policy)); err != nil {
					return err
				}
			}
			for _, l := range r.warrant.Links {
				if _, err := r.sift(l.Permissions, action, resource); err != nil {
					return err
				}
			}
		}
	}
	return r.checkScore()
}

// hops is how often the session that is asked for will have been handed on.
func (r *run) hops() int {
	if r.session != nil {
		return r.session.Hops + 1
	} else if r.grant.delegate != "" {
		return 1
	}
	return 0
}

// checkHop keeps a session from being laundered: each hop is bound to a key, and
// is granted only to whoever proves the key of the hop before.
func (r *run) checkHop() error {
	hops := len(r.warrant.Links) - 1 + r.hops()
	switch {
	case r.grant.binding == nil || r.session != nil && r.session.Binding == nil:
		return under(sessionPoPInvalid.because("a session that is handed on, and the one that it is granted under, each need a pop_binding"), delegationInvalid)
	case hops > r.maxDepth:
		return under(chainTooDeep.because("that would be %d delegations, and %d is the most", hops, r.maxDepth), delegationInvalid)
	}
	return nil
}

// mint makes the token, which counts for nothing until the bill is paid.
func (r *run) mint() error {
	g := r.grant
	if g == nil {
		return nil
	}
	life := maxBound
	if g.binding == nil && r.needsPoP {
		life = maxUnboundStrict
	} else if g.binding == nil {
		life = maxUnbound
	}
	s := session{
		ID: "sess_" + rand.Text(), PassportID: r.passportID(), Delegate: g.delegate, Scope: g.scope, Audience: r.target,
		IssuedAt: r.decision.At, Calls: g.calls, Binding: g.binding, Warrant: r.warrant, Hops: r.hops(), Ancestors: r.bill.calls,
	}
	ends := []time.Time{s.IssuedAt.Add(min(g.life, life)), r.warrant.Expires}
	if parent := r.session; parent != nil {
		ends, s.Calls, s.Delegate = append(ends, parent.Expires), min(s.Calls, parent.Calls), cmp.Or(s.Delegate, parent.Delegate)
	}
	s.Expires, s.Warrant.Delegate = slices.MinFunc(ends, time.Time.Compare), cmp.Or(s.Delegate, s.Warrant.Delegate)
	token, err := signed(r, s)
	r.decision.SessionToken, r.bill.opens = token, new(ledger.Counter(keyOfToken(token), s.Calls+1, s.Expires))
	return err
}

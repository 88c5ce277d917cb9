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

// The limits on a session (section 24.5). A request for more is reduced to
// them. A bound session is one that has a pop_binding.
const (
	defaultCalls, maxCalls = 100, 10_000

	defaultLife          = 5 * time.Minute
	maxBound, maxUnbound = time.Hour, 5 * time.Minute
	// maxUnboundStrict replaces maxUnbound if the policy requires proof of
	// possession.
	maxUnboundStrict = time.Minute

	// maxPairs limits the number of actions in a scope times the number of
	// resources, because each pair is checked against every permission.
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
		// A service that forwarded the request might mistake the allow for
		// permission to take that action.
		f.Fail("action", errors.New("is not allowed in a request for a session"))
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
	s := scope{
		ijson.List(f, "actions", maxPairs, ijson.TextItem(passport.Name)),
		ijson.OptionalList(f, "resources", maxPairs, ijson.TextItem(passport.Resource)),
	}
	if len(s.Actions) == 0 || f.Has("resources") && len(s.Resources) == 0 || len(s.Actions)*len(s.Resources) > maxPairs {
		f.Fail("actions", errors.New("actions or resources is empty, or they make over 256 pairs"))
	}
	return s
}

// parseThumbprint parses a JWK thumbprint in hex or base64url, and returns it
// in base64url as RFC 7638 has it.
func parseThumbprint(text string) (string, error) {
	text = strings.TrimPrefix(text, "sha256:")
	if hash, err := syntax.SHA256(text); err == nil {
		return syntax.FormatBase64URL(hash[:]), nil
	}
	hash, err := syntax.Base64URL(text, sha256.Size)
	return syntax.FormatBase64URL(hash), err
}

// permitGrant checks a request for a session. For each pair of an action and a
// resource in the scope, every passport of the chain must have one permission
// that covers both.
func (e *evaluation) permitGrant() error {
	g, parent := e.grant, e.session
	if e.hops() > 0 {
		if err := e.record("delegation", e.checkHop()); err != nil {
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
				call := request{action: action, target: e.target, resource: resource}
				if err := e.record("session_scope", parent.permit(call, e.Policy)); err != nil {
					return err
				}
			}
			for _, l := range e.chain.Links {
				if _, err := e.matchPermissions(l.Permissions, action, resource); err != nil {
					return err
				}
			}
		}
	}
	return e.checkScore()
}

// hops returns how many times the requested session will have been delegated.
func (e *evaluation) hops() int {
	if e.session != nil {
		return e.session.Hops + 1
	} else if e.grant.delegate != "" {
		return 1
	}
	return 0
}

// checkHop checks the delegation of a session. Each hop must be bound to a key,
// and is granted only to a caller who proves possession of the previous hop's
// key. Otherwise a stolen token could be exchanged for a new session.
func (e *evaluation) checkHop() error {
	hops := len(e.chain.Links) - 1 + e.hops()
	switch {
	case e.grant.binding == nil || e.session != nil && e.session.Binding == nil:
		err := sessionPoPInvalid.because("a delegated session and its parent session each need a pop_binding")
		return withReasons(err, delegationInvalid)
	case hops > e.maxDepth:
		return withReasons(chainTooDeep.because("that would be %d delegations, and the limit is %d", hops, e.maxDepth), delegationInvalid)
	}
	return nil
}

// mint creates the session token, if one was requested. The token is not valid
// until spend records it in the nonce store.
func (e *evaluation) mint() error {
	g := e.grant
	if g == nil {
		return nil
	}
	life := maxBound
	if g.binding == nil && e.needsPoP {
		life = maxUnboundStrict
	} else if g.binding == nil {
		life = maxUnbound
	}
	s := session{
		ID: "sess_" + rand.Text(), PassportID: e.passportID(), Delegate: g.delegate, Scope: g.scope, Audience: e.target,
		IssuedAt: e.decision.At, Calls: g.calls, Binding: g.binding, Chain: e.chain, Hops: e.hops(), Ancestors: e.charges.calls,
	}
	ends := []time.Time{s.IssuedAt.Add(min(g.life, life)), e.chain.Expires}
	if parent := e.session; parent != nil {
		ends, s.Calls, s.Delegate = append(ends, parent.Expires), min(s.Calls, parent.Calls), cmp.Or(s.Delegate, parent.Delegate)
	}
	s.Expires, s.Chain.Delegate = slices.MinFunc(ends, time.Time.Compare), cmp.Or(s.Delegate, s.Chain.Delegate)
	token, err := signed(e, s)
	e.decision.SessionToken, e.charges.newSession = token, new(ledger.Counter(keyOfToken(token), s.Calls+1, s.Expires))
	return err
}

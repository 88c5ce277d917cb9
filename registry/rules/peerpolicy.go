package rules

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// MaxPeerSkew is how far a peer's clock may run ahead. A time past that is
// not believed, or a peer could bring in a manifest that is not yet valid.
const MaxPeerSkew = time.Minute

// A PeerPolicy is what a peer may bring in.
type PeerPolicy struct {
	// URL is the peer's own. It is covered, but nothing below it.
	URL string
	// Allow lists URI prefixes, or "*" for every URI.
	Allow []string
	// Except is covered by nothing. It is the node's own id: a node could not sign
	// on from a manifest that it had not issued itself.
	Except string
	// NodeID is the peer's id.
	NodeID string
	// FollowRetirements lets the peer retire an authority that came from it alone. Without
	// it, the peer can only have such an authority suspended.
	FollowRetirements bool
}

// Covers reports whether the peer may bring in entity.
func (m PeerPolicy) Covers(entity string) bool {
	if entity == m.Except {
		return false
	}
	return entity == m.URL || slices.ContainsFunc(m.Allow, func(prefix string) bool { return isUnder(entity, prefix) })
}

// isUnder matches at a boundary, so that https://a.example covers neither
// https://a.example.net nor https://a.example:x@b.example. A colon is a
// boundary only in a URI with no host, such as urn:a:b.
func isUnder(entity, prefix string) bool {
	if prefix == "*" || prefix == entity {
		return true
	}
	rest, ok := strings.CutPrefix(entity, prefix)
	if !ok || prefix == "" {
		return false
	}
	boundaries := "/?#"
	if !strings.Contains(prefix, "://") {
		boundaries += ":"
	}
	return strings.ContainsAny(prefix[len(prefix)-1:]+rest[:1], boundaries)
}

// CheckPrefix refuses what could not serve in [PeerPolicy.Allow].
func CheckPrefix(prefix string) error {
	switch {
	case prefix == "*":
		return nil
	case strings.Contains(prefix, "*"):
		return errors.New(`has a "*", which can only stand alone; a prefix covers what lies below it without one`)
	case strings.HasSuffix(prefix, ":"):
		prefix += "…"
	}
	_, err := syntax.URI(prefix)
	return err
}

// CheckAuthority refuses an authority that the policy does not cover. It needs no
// signature, and is all that [PeerPolicy.Decide] says of one that the node does not hold.
func (m PeerPolicy) CheckAuthority(uri string) error { return m.check("entity_uri", uri) }

func (m PeerPolicy) check(member string, entities ...string) error {
	for _, entity := range entities {
		if !m.Covers(entity) {
			return refusal.NotAllowed.Errorf("%s: %.200q is outside the peer's allow list", member, entity)
		}
	}
	return nil
}

// DecideVia is [PeerPolicy.Decide] for a manifest.
func (p *Publication) DecideVia(state State, accepted time.Time, m PeerPolicy) (Change, error) {
	return m.Decide(p, state, accepted)
}

// Decide judges an event that a peer brings, at the time when the first node accepted it.
//
// The policy must cover the authority, unless the node holds that and the event is a
// revocation or a recovery. Of a manifest, it withholds what the policy does not cover.
// Each type of [Notice] has its own condition.
func (m PeerPolicy) Decide(e Event, state State, accepted time.Time) (Change, error) {
	authority, _ := e.names()
	notCovered := m.CheckAuthority(authority)
	switch e := e.(type) {
	case Notice:
		return e.decideVia(m, state, accepted)
	case *Publication:
		return m.relay(e, state, accepted, cmp.Or(e.logged, accepted), anyEntity)
	case *Retirement:
		return m.retire(e, state)
	case *Suspension:
		return m.suspend(e, state)
	case *Revocation:
		if e.isV1 && notCovered != nil {
			return Change{}, notCovered
		}
	}
	if a, err := state.Authority(authority); err != nil {
		return Change{}, err
	} else if notCovered != nil && (a == nil || a.Retired || authority == m.Except) {
		return Change{}, notCovered
	}
	return e.Decide(state, accepted)
}

// relay judges a manifest. It grants only the entities that mayGrant accepts too.
func (m PeerPolicy) relay(p *Publication, state State, accepted, now time.Time, mayGrant func(string) bool) (Change, error) {
	if p.isV1 {
		return m.relayV1(p, state, accepted)
	}
	change, err := p.decide(state, arrival{
		accepted: accepted, now: now, relayed: true,
		mayGrant: func(entity string) bool { return m.Covers(entity) && mayGrant(entity) },
	})
	if err != nil && refusal.Of(err) == "" {
		return Change{}, err
	}
	authority := p.manifest.EntityURI()
	if notCovered := m.CheckAuthority(authority); notCovered != nil && (!change.Recovered || authority == m.Except) {
		return Change{}, notCovered
	}
	change.via = m.NodeID
	return change, err
}

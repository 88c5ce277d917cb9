package rules

import (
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

// A Mandate is what a peer may bring in.
type Mandate struct {
	// URL is the peer's own. It is covered, but nothing below it.
	URL string
	// Allow lists URI prefixes, or "*" for every URI.
	Allow []string
	// Except is covered by nothing. It is the node's own id: a node could not sign
	// on from a manifest that it had not issued itself.
	Except string
}

// Covers reports whether the peer may bring in entity.
func (m Mandate) Covers(entity string) bool {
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

// CheckPrefix refuses what could not serve in [Mandate.Allow].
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

// CheckAuthority refuses an authority that the mandate does not cover. It is
// the first check of [Mandate.Decide], and needs no signature.
func (m Mandate) CheckAuthority(uri string) error { return m.check("entity_uri", uri) }

func (m Mandate) check(member string, entities ...string) error {
	for _, entity := range entities {
		if !m.Covers(entity) {
			return refusal.NotAllowed.Errorf("%s: %.200q is outside the peer's allow list", member, entity)
		}
	}
	return nil
}

// DecideVia is [Mandate.Decide] for a manifest.
func (p *Publication) DecideVia(state State, accepted time.Time, m Mandate) (Change, error) {
	return m.Decide(p, state, accepted)
}

// Decide judges an event that a peer brings, at the time when the first node accepted it.
// The mandate must cover its authority and every entity that it newly claims. No peer can
// bring a retirement, which binds only the node that logged it, and any can bring a status.
func (m Mandate) Decide(e Event, state State, accepted time.Time) (Change, error) {
	if _, ok := e.(*Retirement); ok {
		return Change{}, refusal.NotAllowed.Errorf("type: a peer cannot retire an authority")
	}
	if _, ok := e.(*Status); ok {
		return e.Decide(state, accepted) // it claims nothing, and proves its own right
	}
	authority, _ := e.names()
	if err := m.CheckAuthority(authority); err != nil {
		return Change{}, err
	}
	if r, ok := e.(*PassportRevocation); ok {
		return r.decide(state, true)
	}
	change, err := e.Decide(state, accepted)
	if err == nil {
		err = m.check("entities", change.Claimed...)
	}
	if err != nil {
		return Change{}, err
	}
	return change, nil
}

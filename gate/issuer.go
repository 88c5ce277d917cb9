package gate

import (
	"bytes"
	"cmp"
	"crypto"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
)

// A resolvedIssuer is what the trust sources say about a passport's issuer. For
// a passport that is signed only with its own key, just the tier is set.
type resolvedIssuer struct {
	*trust.Issuer
	id     string
	tier   trust.Tier
	source *source
	// others are further sources that know a key which signed the chain. Their
	// revocations apply too.
	others []*source
	// isUnsure means that a source which might belong in others has failed or is
	// stale.
	isUnsure bool
}

// resolve returns the issuer from the first source that knows it. After a
// source fails, only sources of the same priority are tried, because in a
// source of lower priority a squatter may have registered the issuer's name.
func (e *evaluation) resolve(id string, isSelf bool) (_ resolvedIssuer, failure error) {
	for i := range e.sources {
		s := &e.sources[i]
		if failure != nil && *s.Priority != *e.sources[i-1].Priority {
			break
		}
		if isSelf && s.Type != typeStore {
			continue
		}
		issuer, err := s.Issuer(e.ctx, id)
		if err != nil {
			failure = fmt.Errorf("the source %.80q: %w", s.ID, err)
		} else if issuer != nil {
			return resolvedIssuer{Issuer: issuer, id: id, tier: cmp.Or(issuer.Tier, s.Tier, trust.Verified), source: s}, nil
		}
	}
	return resolvedIssuer{}, failure
}

// admit resolves an issuer and applies the trust policy to it. id is empty for
// a passport that is signed only with its own key.
func (e *evaluation) admit(id string, isSelf bool) error {
	return e.record("issuer_policy", e.checkIssuer(id, isSelf))
}

func (e *evaluation) checkIssuer(id string, isSelf bool) (err error) {
	t := e.TrustPolicy
	if !isSelf && !e.admits(id) || isSelf && slices.Contains(t.DeniedIssuers, id) {
		return issuerUntrusted.because("the policy does not allow the issuer %.200q", id).expecting(t.AllowedIssuers...)
	}
	if id != "" {
		if e.issuer, err = e.resolve(id, isSelf); err != nil {
			return issuerUntrusted.because("the issuer %.200q cannot be resolved: %v", id, err)
		} else if e.issuer.Issuer == nil {
			return issuerUntrusted.because("no source knows the issuer %.200q", id)
		}
		e.decision.Evidence = e.issuer.Entry
	}
	if isSelf {
		e.issuer.tier = trust.Self
	}
	switch tier := e.issuer.tier; {
	case tier == trust.Self && !t.AllowSelfIssued:
		return issuerUntrusted.because("the passport is self-issued, and the policy has no allow_self_issued").expecting(t.AllowedIssuers...)
	case !tier.Meets(t.RequireTier):
		return issuerUntrusted.because("the issuer's tier is %s, and the policy requires %s", tier, t.RequireTier).
			expecting(string(t.RequireTier))
	}
	return nil
}

// checkKey checks that a key of the issuer is valid for a passport that was
// issued at the given time.
func (e *evaluation) checkKey(public crypto.PublicKey, issued time.Time) error {
	s := &e.issuer
	isIt := func(k trust.Key) bool { return pubkey.Equal(k.Public, public) }
	isRevoked := func(k trust.Key) bool { return k.Revoked && isIt(k) }
	revoked := slices.ContainsFunc(s.Keys, isRevoked)
	// Look for the same key in the other sources, whose revocations then apply
	// too. Matching on the key excludes a squatter on the issuer's name. Sources
	// with a URL are skipped, so that a node cannot delay decisions about issuers
	// that it did not resolve.
	for i := range e.sources {
		other := &e.sources[i]
		if other == s.source || other.URL != "" {
			continue
		}
		known, err := other.Issuer(e.ctx, s.id)
		if err != nil && !other.isRemote() {
			return err
		}
		s.isUnsure = s.isUnsure || err != nil || known != nil && known.Age > e.staleness
		if known != nil && slices.ContainsFunc(known.Keys, isIt) {
			s.others, revoked = append(s.others, other), revoked || slices.ContainsFunc(known.Keys, isRevoked)
		}
	}
	switch {
	case revoked:
		return passportRevoked.because("the key that signed the passport is revoked")
	case s.Inactive != "":
		return issuerUntrusted.because("the issuer %.200q is inactive: %s", s.id, s.Inactive)
	case !s.Expires.IsZero() && !e.now.Before(s.Expires):
		return issuerUntrusted.because("the manifest of the issuer %.200q expired at %s", s.id, syntax.FormatTime(s.Expires))
	case !slices.ContainsFunc(s.Keys, func(k trust.Key) bool { return isIt(k) && e.isKeyValid(k, issued) }):
		return issuerUntrusted.because("the key that signed was not the issuer's at %s, or was replaced over %.0f days ago",
			syntax.FormatTime(issued), e.keyGrace.Hours()/24)
	}
	return nil
}

// isKeyValid reports whether k was current when a passport was issued and, if k
// has since been replaced, whether its grace period is still running.
func (e *evaluation) isKeyValid(k trust.Key, issued time.Time) bool {
	return !issued.Before(k.From.Add(-skew)) && (k.Until.IsZero() || !issued.After(k.Until) && e.now.Before(k.Until.Add(e.keyGrace)))
}

// checkRevocations denies the request if any passport of the chain is revoked.
// It queries the issuer's source, every trust store, and the other sources that
// know the signing key.
func (e *evaluation) checkRevocations() error {
	if !e.revokes {
		return nil
	}
	s := e.issuer
	isStale, asked := s.isUnsure || s.Issuer != nil && s.Age > e.staleness, false
	for i := range e.sources {
		from := &e.sources[i]
		if from != s.source && from.Type != typeStore && !slices.Contains(s.others, from) {
			continue
		}
		for n, l := range e.chain.Links {
			found, age, err := from.Revocations(e.ctx, s.id, l.ID)
			if err != nil && !from.isRemote() {
				return err
			}
			if isWhole, err := e.checkRevoked(l, found); isWhole {
				return e.record("revocation", e.invalidateSession(e.blameAncestor(n, len(e.chain.Links), err)))
			} else if err != nil {
				return e.record("revocation", e.blameAncestor(n, len(e.chain.Links), err))
			}
			isStale, asked = isStale || err != nil || age > e.staleness, true
		}
	}
	return e.checkStaleness(isStale, asked)
}

// checkStaleness denies or warns if the revocation data is stale, as the table
// in section 22 prescribes.
func (e *evaluation) checkStaleness(isStale, asked bool) error {
	switch {
	case isStale && (e.failsClosed || e.Profile() == L3 && e.issuer.tier.Meets(trust.Verified)):
		return e.record("revocation", revocationStale.because("the revocation data has not been refreshed within %s", e.staleness))
	case isStale:
		e.checks = append(e.checks, check{"revocation", "stale"})
		e.warn(string(revocationStale))
	case asked:
		return e.record("revocation", nil)
	}
	return nil
}

// checkRevoked checks one passport against the revocations found for it.
// isWhole means that the whole passport is revoked, not just some actions. A
// request for a session is denied only if a revocation covers a whole action
// pattern of its scope; narrower revocations are enforced on each call.
func (e *evaluation) checkRevoked(l link, found []trust.Revocation) (isWhole bool, err error) {
	touches := func(revoked string) bool {
		return passport.Covers(revoked, e.action) || passport.Covers(e.action, revoked)
	}
	if e.grant != nil {
		touches = func(revoked string) bool {
			return slices.ContainsFunc(e.grant.scope.Actions, func(action string) bool { return passport.Covers(revoked, action) })
		}
	}
	for _, revocation := range found {
		isIt := revocation.Hash == nil || bytes.Equal(revocation.Hash, l.Hash)
		if isIt && (revocation.Actions == nil || slices.ContainsFunc(revocation.Actions, touches)) {
			e.decision.Evidence = revocation.Entry
			err = passportRevoked.because("the passport %.80q is revoked, whole or for this action", l.ID)
			if revocation.Actions == nil {
				return true, err
			}
		}
	}
	return false, err
}

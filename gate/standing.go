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

// standing is what trust resolution has found of an issuer. For a passport that
// only its own key has signed, it has just a tier.
type standing struct {
	*trust.Issuer
	id     string
	tier   trust.Tier
	source *source
	// others also know a key that has signed, so their revocations count too.
	others []*source
	// isUnsure means that one which might has not answered of late.
	isUnsure bool
}

// resolve takes the first source that knows the issuer. One that fails gives way
// only to others of its priority, since one below may have a squatter.
func (r *run) resolve(id string, isSelf bool) (_ standing, failure error) {
	for i := range r.sources {
		s := &r.sources[i]
		if failure != nil && *s.Priority != *r.sources[i-1].Priority {
			break
		}
		if isSelf && s.Type != typeStore {
			continue
		}
		issuer, err := s.Issuer(r.ctx, id)
		if err != nil {
			failure = fmt.Errorf("the source %.80q: %w", s.ID, err)
		} else if issuer != nil {
			return standing{Issuer: issuer, id: id, tier: cmp.Or(issuer.Tier, s.Tier, trust.Verified), source: s}, nil
		}
	}
	return standing{}, failure
}

// admit applies the issuer policy. id is empty for a passport that only its own key has signed.
func (r *run) admit(id string, isSelf bool) error {
	return r.did("issuer_policy", r.findStanding(id, isSelf))
}

func (r *run) findStanding(id string, isSelf bool) (err error) {
	t := r.TrustPolicy
	if !isSelf && !r.admits(id) || isSelf && slices.Contains(t.DeniedIssuers, id) {
		return issuerUntrusted.because("the policy does not allow the issuer %.200q", id).expecting(t.AllowedIssuers...)
	}
	if id != "" {
		if r.standing, err = r.resolve(id, isSelf); err != nil {
			return issuerUntrusted.because("the issuer %.200q cannot be resolved: %v", id, err)
		} else if r.standing.Issuer == nil {
			return issuerUntrusted.because("no source knows the issuer %.200q", id)
		}
		r.decision.Evidence = r.standing.Entry
	}
	if isSelf {
		r.standing.tier = trust.Self
	}
	switch tier := r.standing.tier; {
	case tier == trust.Self && !t.AllowSelfIssued:
		return issuerUntrusted.because("the passport is self-issued, and the policy has no allow_self_issued").expecting(t.AllowedIssuers...)
	case !tier.Meets(t.RequireTier):
		return issuerUntrusted.because("the issuer's tier is %s, and the policy requires %s", tier, t.RequireTier).expecting(string(t.RequireTier))
	}
	return nil
}

// checkKey judges a key of the issuer for a passport of this date.
func (r *run) checkKey(public crypto.PublicKey, issued time.Time) error {
	s := &r.standing
	isIt := func(k trust.Key) bool { return pubkey.Equal(k.Public, public) }
	isRevoked := func(k trust.Key) bool { return k.Revoked && isIt(k) }
	revoked := slices.ContainsFunc(s.Keys, isRevoked)
	// A squatter on the issuer's name cannot show its key. Other nodes are not asked,
	// so that none delays a decision that is not its own.
	for i := range r.sources {
		other := &r.sources[i]
		if other == s.source || other.URL != "" {
			continue
		}
		known, err := other.Issuer(r.ctx, s.id)
		if err != nil && !other.isRemote() {
			return err
		}
		if s.isUnsure = s.isUnsure || err != nil || known != nil && known.Age > r.staleness; known != nil && slices.ContainsFunc(known.Keys, isIt) {
			s.others, revoked = append(s.others, other), revoked || slices.ContainsFunc(known.Keys, isRevoked)
		}
	}
	switch {
	case revoked:
		return passportRevoked.because("the key that signed the passport is revoked")
	case s.Inactive != "":
		return issuerUntrusted.because("the issuer %.200q does not count: %s", s.id, s.Inactive)
	case !s.Expires.IsZero() && !r.now.Before(s.Expires):
		return issuerUntrusted.because("the manifest of the issuer %.200q expired at %s", s.id, syntax.FormatTime(s.Expires))
	case !slices.ContainsFunc(s.Keys, func(k trust.Key) bool { return isIt(k) && r.counts(k, issued) }):
		return issuerUntrusted.because("the key that signed was not the issuer's at %s, or was replaced over %.0f days ago", syntax.FormatTime(issued), r.keyGrace.Hours()/24)
	}
	return nil
}

func (r *run) counts(k trust.Key, issued time.Time) bool {
	return !issued.Before(k.From.Add(-skew)) && (k.Until.IsZero() || !issued.After(k.Until) && r.now.Before(k.Until.Add(r.keyGrace)))
}

// checkRevocations asks about every passport of the chain.
func (r *run) checkRevocations() error {
	if !r.revokes {
		return nil
	}
	s := r.standing
	isStale, asked := s.isUnsure || s.Issuer != nil && s.Age > r.staleness, false
	for i := range r.sources {
		from := &r.sources[i]
		if from != s.source && from.Type != typeStore && !slices.Contains(s.others, from) {
			continue
		}
		for n, l := range r.warrant.Links {
			found, age, err := from.Revocations(r.ctx, s.id, l.ID)
			if err != nil && !from.isRemote() {
				return err
			}
			if isWhole, err := r.checkRevoked(l, found); isWhole {
				return r.did("revocation", r.ofSession(r.ofLink(n, len(r.warrant.Links), err)))
			} else if err != nil {
				return r.did("revocation", r.ofLink(n, len(r.warrant.Links), err))
			}
			isStale, asked = isStale || err != nil || age > r.staleness, true
		}
	}
	return r.judgeAge(isStale, asked)
}

// judgeAge is the row of section 22 on stale revocations.
func (r *run) judgeAge(isStale, asked bool) error {
	switch {
	case isStale && (r.failsClosed || r.Profile() == L3 && r.standing.tier.Meets(trust.Verified)):
		return r.did("revocation", revocationStale.because("what is revoked has not been confirmed within %s", r.staleness))
	case isStale:
		r.checks = append(r.checks, check{"revocation", "stale"})
		r.warn(string(revocationStale))
	case asked:
		return r.did("revocation", nil)
	}
	return nil
}

// checkRevoked leaves the actions of a session to be checked at each call.
func (r *run) checkRevoked(l link, found []trust.Revocation) (isWhole bool, err error) {
	touches := func(revoked string) bool {
		return passport.Covers(revoked, r.action) || passport.Covers(r.action, revoked)
	}
	if r.grant != nil {
		touches = func(revoked string) bool {
			return slices.ContainsFunc(r.grant.scope.Actions, func(action string) bool { return passport.Covers(revoked, action) })
		}
	}
	for _, revocation := range found {
		isIt := revocation.Hash == nil || bytes.Equal(revocation.Hash, l.Hash)
		if isIt && (revocation.Actions == nil || slices.ContainsFunc(revocation.Actions, touches)) {
			r.decision.Evidence = revocation.Entry
			if err = passportRevoked.because("the passport %.80q is revoked, whole or for this action", l.ID); revocation.Actions == nil {
				return true, err
			}
		}
	}
	return false, err
}

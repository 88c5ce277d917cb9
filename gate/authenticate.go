package gate

import (
	"crypto"
	"slices"
	"strings"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/syntax"
)

// maxTried bounds the keys that are tried on a passport which names none.
const maxTried = 4

// authenticate verifies the request's passport and its ancestors, and sets the warrant.
func (r *run) authenticate() error {
	chain := r.passport.Chain()
	root := chain[0]
	if root.Delegation != nil {
		return r.did("delegation", under(parentInvalid.because("the parent of %.80q is not in its delegation.chain", root.ID), delegationInvalid))
	}
	if len(chain)-1 > r.maxDepth {
		return r.did("delegation", under(chainTooDeep.because("the passport has been delegated %d times, and %d is the most", len(chain)-1, r.maxDepth), delegationInvalid))
	}
	w := warrant{Root: jwk{root.Key}, Holder: jwk{r.passport.Key}, Score: root.Score, ScoreExpires: root.ScoreExpires, Expires: r.passport.ExpiresAt}
	for i, p := range chain {
		var signer crypto.PublicKey
		var err error
		if i == 0 {
			signer, err = r.verifyRoot(p)
		} else {
			signer, err = r.verifyChild(p, chain[i-1])
		}
		if err != nil {
			return r.ofLink(i, len(chain), err)
		}
		w.Links = append(w.Links, link{p.ID, p.Hash[:], p.IssuedAt, jwk{signer}, p.Permissions})
	}
	if w.Subject = (Subject{Agent: root.Agent, Issuer: r.standing.id, Tier: r.standing.tier}); len(chain) > 1 {
		w.Delegate = r.passport.Agent
	}
	r.warrant = w
	return nil
}

// ofLink says of a denial that it is an ancestor's, if it is.
func (r *run) ofLink(i, length int, err error) error {
	if i == length-1 {
		return err
	}
	return r.did("delegation", under(err, delegationInvalid, parentInvalid))
}

// verifyRoot returns the key of the issuer that signed, or nil if the passport's own did.
func (r *run) verifyRoot(p *passport.Passport) (signer crypto.PublicKey, err error) {
	if p.IsSelf && p.Key != nil {
		if p.Proof.IsBy(p.Key) {
			_ = r.did("signature", nil)
			if err := r.checkDates(p); err != nil {
				return nil, err
			}
			return nil, r.admit("", true)
		}
		if known, _ := r.resolve(p.Issuer, true); known.Issuer == nil || p.Proof.KID == "" {
			return nil, r.did("signature", signatureInvalid.because("the passport is self-issued, and its own key did not sign it"))
		}
	}
	if err := r.admit(p.Issuer, p.IsSelf); err != nil {
		return nil, err
	}
	if signer, err = r.issuerKeyOf(p); err != nil {
		return nil, err
	}
	return signer, r.checkDates(p)
}

// issuerKeyOf returns the key of the admitted issuer that signed p, if that counts for it.
func (r *run) issuerKeyOf(p *passport.Passport) (crypto.PublicKey, error) {
	s, kid := r.standing, p.Proof.KID
	keys := slices.DeleteFunc(slices.Clone(s.Keys), func(k trust.Key) bool { return kid != "" && !s.names(kid, k) })
	if len(keys) == 0 {
		return nil, r.did("issuer_key", issuerUntrusted.because("the kid %.200q is not that of a key of the issuer %.200q", kid, s.id))
	}
	for _, k := range slices.Backward(keys[max(0, len(keys)-maxTried):]) {
		if p.Proof.IsBy(k.Public) {
			_ = r.did("signature", nil)
			return k.Public, r.did("issuer_key", r.checkKey(k.Public, p.IssuedAt))
		}
	}
	return nil, r.did("signature", signatureInvalid.because("the key of the issuer %.200q did not sign the passport", s.id))
}

// names reports whether a kid is that of one of the issuer's keys.
func (s standing) names(kid string, k trust.Key) bool {
	entity, ok := strings.CutSuffix(kid, "#"+k.ID)
	return kid == k.ID || ok && (entity == s.id || entity != "" && entity == s.Holder)
}

func (r *run) checkDates(p *passport.Passport) error {
	switch {
	case !r.now.Before(p.ExpiresAt):
		return r.did("expiry", passportExpired.because("the passport %.80q expired at %s", p.ID, syntax.FormatTime(p.ExpiresAt)))
	case p.IssuedAt.After(r.now.Add(skew)):
		return r.did("expiry", passportExpired.because("the passport %.80q is not valid until %s", p.ID, syntax.FormatTime(p.IssuedAt)))
	}
	return r.did("expiry", nil)
}

// verifyChild is verifyRoot for a delegated passport, whose own word on its issuer counts for nothing.
func (r *run) verifyChild(p, parent *passport.Passport) (signer crypto.PublicKey, err error) {
	if !p.Proof.IsBy(parent.Key) {
		err = signatureInvalid.because("neither its parent's holder nor its issuer signed the passport %.80q", p.ID)
		if r.standing.Issuer != nil && p.Issuer == r.standing.id {
			signer, err = r.issuerKeyOf(p)
		}
	}
	if err == nil {
		err = checkAttenuation(p, parent)
	}
	if err := r.did("delegation", under(err, delegationInvalid)); err != nil {
		return nil, err
	}
	return signer, r.checkDates(p)
}

func checkAttenuation(p, parent *passport.Passport) error {
	if d := p.Delegation; d.ParentID != "" && d.ParentID != parent.ID || d.By != "" && d.By != parent.Agent {
		return parentInvalid.because("parent_passport_id or delegated_by is not that of the passport in the chain")
	}
	if p.ExpiresAt.After(parent.ExpiresAt) {
		return expiryExceeded.because("the passport %.80q outlasts its parent, which expires at %s", p.ID, syntax.FormatTime(parent.ExpiresAt))
	}
	if more := p.Escalation(parent); more != nil {
		return privilegeEscalation.because("no permission of the parent includes that for %.200q, with its resources and constraints", more.Action)
	}
	return nil
}

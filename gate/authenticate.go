package gate

import (
	"crypto"
	"slices"
	"strings"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/syntax"
)

// maxTried limits how many of the issuer's keys are tried on a passport that
// has no kid. The newest keys are tried.
const maxTried = 4

// authenticate verifies the request's passport and its ancestors, and stores
// the verified chain in e.chain.
func (e *evaluation) authenticate() error {
	chain := e.passport.Chain()
	root := chain[0]
	if root.Delegation != nil {
		err := parentInvalid.because("the parent of %.80q is not in its delegation.chain", root.ID)
		return e.record("delegation", withReasons(err, delegationInvalid))
	}
	if len(chain)-1 > e.maxDepth {
		err := chainTooDeep.because("the passport has been delegated %d times, and the limit is %d", len(chain)-1, e.maxDepth)
		return e.record("delegation", withReasons(err, delegationInvalid))
	}
	verified := verifiedChain{
		Root: jwk{root.Key}, Holder: jwk{e.passport.Key}, Score: root.Score, ScoreExpires: root.ScoreExpires,
		Expires: e.passport.ExpiresAt,
	}
	for i, p := range chain {
		var signer crypto.PublicKey
		var err error
		if i == 0 {
			signer, err = e.verifyRoot(p)
		} else {
			signer, err = e.verifyChild(p, chain[i-1])
		}
		if err != nil {
			return e.blameAncestor(i, len(chain), err)
		}
		verified.Links = append(verified.Links, link{p.ID, p.Hash[:], p.IssuedAt, jwk{signer}, p.Permissions})
	}
	verified.Subject = Subject{Agent: root.Agent, Issuer: e.issuer.id, Tier: e.issuer.tier}
	if len(chain) > 1 {
		verified.Delegate = e.passport.Agent
	}
	e.chain = verified
	return nil
}

// blameAncestor adds delegation_invalid and parent_invalid to the reasons of a
// denial that is about passport i of a chain, unless that is the last passport.
func (e *evaluation) blameAncestor(i, length int, err error) error {
	if i == length-1 {
		return err
	}
	return e.record("delegation", withReasons(err, delegationInvalid, parentInvalid))
}

// verifyRoot verifies the first passport of a chain. It returns the issuer's
// key that signed it, or nil if the passport is signed with its own key.
func (e *evaluation) verifyRoot(p *passport.Passport) (signer crypto.PublicKey, err error) {
	if p.IsSelf && p.Key != nil {
		if p.Proof.IsBy(p.Key) {
			_ = e.record("signature", nil)
			if err := e.checkDates(p); err != nil {
				return nil, err
			}
			return nil, e.admit("", true)
		}
		if known, _ := e.resolve(p.Issuer, true); known.Issuer == nil || p.Proof.KID == "" {
			return nil, e.record("signature", signatureInvalid.because("the passport is self-issued, and its own key did not sign it"))
		}
	}
	if err := e.admit(p.Issuer, p.IsSelf); err != nil {
		return nil, err
	}
	if signer, err = e.issuerKeyOf(p); err != nil {
		return nil, err
	}
	return signer, e.checkDates(p)
}

// issuerKeyOf finds which key of the resolved issuer signed p, and checks that
// the key was valid for a passport of that date.
func (e *evaluation) issuerKeyOf(p *passport.Passport) (crypto.PublicKey, error) {
	s, kid := e.issuer, p.Proof.KID
	keys := slices.DeleteFunc(slices.Clone(s.Keys), func(k trust.Key) bool { return kid != "" && !s.names(kid, k) })
	if len(keys) == 0 {
		return nil, e.record("issuer_key", issuerUntrusted.because("the kid %.200q names no key of the issuer %.200q", kid, s.id))
	}
	for _, k := range slices.Backward(keys[max(0, len(keys)-maxTried):]) {
		if p.Proof.IsBy(k.Public) {
			_ = e.record("signature", nil)
			return k.Public, e.record("issuer_key", e.checkKey(k.Public, p.IssuedAt))
		}
	}
	return nil, e.record("signature", signatureInvalid.because("the key of the issuer %.200q did not sign the passport", s.id))
}

// names reports whether kid names k, a key of the issuer. A kid is the bare key
// ID, or ENTITY#KEY-ID where ENTITY is the issuer or its holder.
func (s resolvedIssuer) names(kid string, k trust.Key) bool {
	entity, ok := strings.CutSuffix(kid, "#"+k.ID)
	return kid == k.ID || ok && (entity == s.id || entity != "" && entity == s.Holder)
}

func (e *evaluation) checkDates(p *passport.Passport) error {
	switch {
	case !e.now.Before(p.ExpiresAt):
		return e.record("expiry", passportExpired.because("the passport %.80q expired at %s", p.ID, syntax.FormatTime(p.ExpiresAt)))
	case p.IssuedAt.After(e.now.Add(skew)):
		return e.record("expiry", passportExpired.because("the passport %.80q is not valid until %s", p.ID, syntax.FormatTime(p.IssuedAt)))
	}
	return e.record("expiry", nil)
}

// verifyChild verifies a delegated passport. It must be signed by its parent's
// holder, or by the issuer of the chain, whose key is then returned. An issuer
// that only the delegated passport names is never trusted.
func (e *evaluation) verifyChild(p, parent *passport.Passport) (signer crypto.PublicKey, err error) {
	if !p.Proof.IsBy(parent.Key) {
		err = signatureInvalid.because("neither its parent's holder nor its issuer signed the passport %.80q", p.ID)
		if e.issuer.Issuer != nil && p.Issuer == e.issuer.id {
			signer, err = e.issuerKeyOf(p)
		}
	}
	if err == nil {
		err = checkAttenuation(p, parent)
	}
	if err := e.record("delegation", withReasons(err, delegationInvalid)); err != nil {
		return nil, err
	}
	return signer, e.checkDates(p)
}

// checkAttenuation checks that p names its parent correctly, expires no later
// than the parent, and permits nothing that the parent does not.
func checkAttenuation(p, parent *passport.Passport) error {
	if d := p.Delegation; d.ParentID != "" && d.ParentID != parent.ID || d.By != "" && d.By != parent.Agent {
		return parentInvalid.because("parent_passport_id or delegated_by does not match the parent in the chain")
	}
	if p.ExpiresAt.After(parent.ExpiresAt) {
		return expiryExceeded.because("the passport %.80q outlasts its parent, which expires at %s", p.ID, syntax.FormatTime(parent.ExpiresAt))
	}
	if more := p.Escalation(parent); more != nil {
		return privilegeEscalation.because("no permission of the parent includes the permission for %.200q, with its resources and constraints",
			more.Action)
	}
	return nil
}

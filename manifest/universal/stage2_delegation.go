package universal

import (
	"slices"

	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// coreScopes are the delegation scopes that part O7 registers.
var coreScopes = []string{
	"spatial.session", "spatial.navigation", "social.messaging", "social.presence", "commerce.transaction", "identity.attestation",
}

// verifyDelegations finds what each agent may do, and who operates the session.
func (x *evaluation) verifyDelegations() error {
	for i, p := range x.m.Pointers {
		switch d := p.Delegation; {
		case d == nil:
			x.noteUnprocessed("pointer", p.Type, p.ID)
		case x.now.After(d.ExpiresAt):
			return delegationExpired.errorf("pointers[%d].expiresAt: %s has passed", i, syntax.FormatTime(d.ExpiresAt))
		default:
			x.Receipt.DelegationStatuses = append(x.Receipt.DelegationStatuses, x.verifyDelegation(p.ID, d))
		}
	}
	return x.verifyActor()
}

func (x *evaluation) verifyDelegation(ref string, d *shape.Delegation) DelegationStatus {
	s := DelegationStatus{
		PointerRef: ref, DelegateID: d.DelegateID, DelegateType: d.DelegateType, Status: Unverified, GrantedScopes: []string{},
	}
	var recognized []string
	for _, scope := range d.Scope {
		if slices.Contains(coreScopes, scope) || slices.Contains(x.context.DelegationScopes, scope) {
			recognized = append(recognized, scope)
		} else {
			s.UnrecognizedScopes = append(s.UnrecognizedScopes, scope)
		}
	}
	if s.UnrecognizedScopes != nil {
		x.warn(delegationUnknownScope, "delegation %.200q grants nothing by the scopes %.80q", ref, s.UnrecognizedScopes)
	}
	if recognized == nil {
		x.warn(delegationEmpty, "delegation %.200q has no effective scope", ref)
	}
	if d.DelegateID == "" {
		x.warn(delegationUnattributed, "delegation %.200q has no delegateId, so no agent can use it", ref)
	}
	s.Explanation = explain(x.checkDelegation(d), signerUnauthorized)
	if s.Reason == "" {
		s.Status, s.GrantedScopes = Verified, append(s.GrantedScopes, recognized...)
	}
	return s
}

func (x *evaluation) checkDelegation(d *shape.Delegation) error {
	switch {
	case d.DelegateID == "":
		return delegationUnattributed.errorf("it names no delegate")
	case d.DelegatedAt.After(x.now.Add(credential.Skew)):
		return notYetValid.errorf("delegatedAt is in the future")
	case x.signerError() != nil:
		return x.signerError()
	}
	return x.keys.lists(x.m.Subject, did.CapabilityDelegation, x.signer)
}

// verifyActor checks who operates the session (part O9.3). A hybrid session
// counts as operated by an agent.
func (x *evaluation) verifyActor() error {
	a := x.m.Actor
	if a == nil && x.m.Doc.Has("actorState") {
		x.noteUnprocessed("actorState", "actorState", "")
		if x.context.RequireHuman {
			return humanRequired.errorf("actorState: is not part of v0.3, so it cannot be read")
		}
	}
	if a == nil {
		return nil
	}
	s := &ActorStatus{Executor: a.Type, DelegateID: a.DelegateID, Status: Unverified}
	x.Receipt.ActorStatus = s
	isAgent, isNamed := a.Type != shape.Human, false
	for _, d := range x.Receipt.DelegationStatuses {
		if a.DelegateID == "" || d.DelegateID != a.DelegateID || a.DelegationRef != "" && d.PointerRef != a.DelegationRef {
			continue
		}
		isNamed = true
		if isAgent && d.Status == Verified {
			s.Status, s.GrantedScopes = Verified, append(s.GrantedScopes, d.GrantedScopes...)
		}
	}
	switch {
	case !isNamed && a.DelegationRef != "":
		s.Status = Failed
		return delegationMissing.errorf("actorState.executor.delegationRef: is not a delegation to this delegateId")
	case isAgent && x.context.RequireHuman:
		return humanRequired.errorf("actorState.executor.type: is %s, and the session must be a human's", a.Type)
	case isAgent && !isNamed:
		s.Status = Failed
		x.warn(delegationMissing, "no delegation names the agent that operates the session")
	}
	return nil
}

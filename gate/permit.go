package gate

import (
	"slices"

	"github.com/fednode/fednode/gate/internal/passport"
)

// trials are the tests that one and the same permission must pass, in order.
var trials = [...]string{"permission", "target", "resource", "constraints"}

const (
	ofAction = iota
	ofTarget
	ofResource
	ofConstraints
	passedAll
)

// permitCall finds, in every passport of the chain, the permissions that allow the call.
func (r *run) permitCall() error {
	if r.session != nil {
		if err := r.did("session_scope", r.session.permit(r.request, r.Policy)); err != nil {
			return err
		}
	}
	for _, l := range slices.Backward(r.warrant.Links) {
		passed, err := r.sift(l.Permissions, r.action, r.resource)
		if err != nil {
			return err
		}
		if r.Profile() != L1 {
			r.bill.addRates(l, passed)
		} else if !slices.ContainsFunc(passed, func(i int) bool { return isUnlimited(l.Permissions[i]) }) {
			r.warn("limits_unchecked")
		}
	}
	return r.checkScore()
}

func isUnlimited(p passport.Permission) bool {
	return !p.IsConstrained() && (p.Resources == nil || slices.Contains(p.Resources, "*"))
}

// applies reports whether a trial is made. A session's constraints are met call by call.
func (r *run) applies(trial int, resource string) bool {
	switch isBaseline := r.Profile() == L1; trial {
	case ofTarget:
		return r.target != "" && r.settings.Targets != nil
	case ofResource:
		return !isBaseline && resource != ""
	case ofConstraints:
		return !isBaseline && r.grant == nil
	default:
		return true
	}
}

// try returns the first trial that p fails. action and resource may be patterns.
func (r *run) try(p *passport.Permission, action, resource string) int {
	switch {
	case !passport.Covers(p.Action, action) || !r.now.Before(p.Expires):
		return ofAction
	case p.Target != "" && p.Target != r.target, r.applies(ofTarget, resource) && !slices.Contains(r.settings.Targets, r.target):
		return ofTarget
	case r.applies(ofResource, resource) && !passport.HasResource(p.Resources, resource):
		return ofResource
	case r.applies(ofConstraints, resource) && p.Check(r.capped, r.warrant.scoreAt(r.now)) != nil:
		return ofConstraints
	}
	return passedAll
}

// sift returns the places of the permissions that pass every trial. If none does,
// the denial is that of the first which got furthest.
func (r *run) sift(permissions []passport.Permission, action, resource string) (passed []int, err error) {
	furthest, best := ofAction, 0
	for i := range permissions {
		reached := r.try(&permissions[i], action, resource)
		if reached > furthest {
			furthest, best = reached, i
		}
		if reached == passedAll {
			passed = append(passed, i)
		}
	}
	for trial := range furthest {
		if r.applies(trial, resource) {
			_ = r.did(trials[trial], nil)
		}
	}
	switch furthest {
	case passedAll:
		return passed, nil
	case ofAction:
		why := permissionDenied.because("no permission in force is for the action %.200q", action)
		for _, p := range permissions {
			why.expected = append(why.expected, p.Action)
		}
		err = why
	case ofTarget:
		err = targetMismatch.because("the gate or the permission is not for the target %.200q", r.target).expecting(r.settings.Targets...)
	case ofResource:
		err = resourceMismatch.because("no permission for the action has the resource %.200q", resource)
	default:
		err = constraintViolated.because("%v", permissions[best].Check(r.capped, r.warrant.scoreAt(r.now)))
	}
	return nil, r.did(trials[furthest], err)
}

func (r *run) checkScore() error {
	floor := r.Constraints.MinTrustScore
	if floor == 0 {
		return nil
	}
	if r.warrant.scoreAt(r.now) < floor {
		return r.did("trust_score", constraintViolated.because("the passport has no current trust score of at least %v", floor))
	}
	return r.did("trust_score", nil)
}

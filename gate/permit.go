package gate

import (
	"slices"

	"github.com/fednode/fednode/gate/internal/passport"
)

// stages names the checks that a single permission must all pass, in order. The
// constants below are its indexes.
var stages = [...]string{"permission", "target", "resource", "constraints"}

const (
	stageAction = iota
	stageTarget
	stageResource
	stageConstraints
	passedAll
)

// permitCall checks that every passport of the chain has a permission that
// allows the call, and notes the rate limits that the call counts against.
func (e *evaluation) permitCall() error {
	if e.session != nil {
		if err := e.record("session_scope", e.session.permit(e.request, e.Policy)); err != nil {
			return err
		}
	}
	for _, l := range slices.Backward(e.chain.Links) {
		passed, err := e.matchPermissions(l.Permissions, e.action, e.resource)
		if err != nil {
			return err
		}
		if e.Profile() != L1 {
			e.charges.addRates(l, passed)
		} else if !slices.ContainsFunc(passed, func(i int) bool { return isUnlimited(l.Permissions[i]) }) {
			e.warn("limits_unchecked")
		}
	}
	return e.checkScore()
}

func isUnlimited(p passport.Permission) bool {
	return !p.IsConstrained() && (p.Resources == nil || slices.Contains(p.Resources, "*"))
}

// applies reports whether a stage is checked for this request. Constraints are
// not checked when a session is granted, but on each call under it.
func (e *evaluation) applies(stage int, resource string) bool {
	switch isBaseline := e.Profile() == L1; stage {
	case stageTarget:
		return e.target != "" && e.settings.Targets != nil
	case stageResource:
		return !isBaseline && resource != ""
	case stageConstraints:
		return !isBaseline && e.grant == nil
	default:
		return true
	}
}

// firstFailure returns the first stage that p fails, or passedAll. action and
// resource may be patterns.
func (e *evaluation) firstFailure(p *passport.Permission, action, resource string) int {
	switch {
	case !passport.Covers(p.Action, action) || !e.now.Before(p.Expires):
		return stageAction
	case p.Target != "" && p.Target != e.target, e.applies(stageTarget, resource) && !slices.Contains(e.settings.Targets, e.target):
		return stageTarget
	case e.applies(stageResource, resource) && !passport.HasResource(p.Resources, resource):
		return stageResource
	case e.applies(stageConstraints, resource) && p.Check(e.parsedParameters, e.chain.scoreAt(e.now)) != nil:
		return stageConstraints
	}
	return passedAll
}

// matchPermissions returns the indexes of the permissions that pass every
// stage. If none does, the denial describes the first permission that got
// furthest.
func (e *evaluation) matchPermissions(permissions []passport.Permission, action, resource string) (passed []int, err error) {
	furthest, best := stageAction, 0
	for i := range permissions {
		reached := e.firstFailure(&permissions[i], action, resource)
		if reached > furthest {
			furthest, best = reached, i
		}
		if reached == passedAll {
			passed = append(passed, i)
		}
	}
	for stage := range furthest {
		if e.applies(stage, resource) {
			_ = e.record(stages[stage], nil)
		}
	}
	switch furthest {
	case passedAll:
		return passed, nil
	case stageAction:
		why := permissionDenied.because("no unexpired permission covers the action %.200q", action)
		for _, p := range permissions {
			why.expected = append(why.expected, p.Action)
		}
		err = why
	case stageTarget:
		err = targetMismatch.because("the gate or the permission is not for the target %.200q", e.target).expecting(e.settings.Targets...)
	case stageResource:
		err = resourceMismatch.because("no permission for the action has the resource %.200q", resource)
	default:
		err = constraintViolated.because("%v", permissions[best].Check(e.parsedParameters, e.chain.scoreAt(e.now)))
	}
	return nil, e.record(stages[furthest], err)
}

func (e *evaluation) checkScore() error {
	floor := e.Constraints.MinTrustScore
	if floor == 0 {
		return nil
	}
	if e.chain.scoreAt(e.now) < floor {
		return e.record("trust_score", constraintViolated.because("the passport has no current trust score of at least %v", floor))
	}
	return e.record("trust_score", nil)
}

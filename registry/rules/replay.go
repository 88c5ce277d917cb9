package rules

import (
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/entry"
)

// An origin is what an event's log entry says about the event. It is zero for an event that has no
// entry yet.
type origin struct {
	isV1 bool
	// logged is the time of the entry, by the node's clock.
	logged time.Time
}

func originOf(e entry.Entry) origin { return origin{e.Rules < Version, e.Time} }

// Judge decides on an event that is about to be logged as e.
//
// If e names a peer, terms is that peer's policy. A reader that does not know the policy may pass
// nil, and the allow list is then not checked. If e names no peer, only terms.Except is used.
func Judge(e entry.Entry, event Event, state State, terms *PeerPolicy) (Change, error) {
	return judge(e, event, state, policyOf(e, terms), anyEntity)
}

func policyOf(e entry.Entry, terms *PeerPolicy) PeerPolicy {
	policy := PeerPolicy{Allow: []string{"*"}, FollowRetirements: true}
	if terms != nil {
		policy = *terms
	}
	policy.NodeID = e.Via
	return policy
}

func judge(e entry.Entry, event Event, state State, policy PeerPolicy, mayGrant func(string) bool) (Change, error) {
	p, isManifest := event.(*Publication)
	switch {
	case isManifest && e.Via != "":
		return policy.relay(p, state, e.AcceptedAt, e.Time, mayGrant)
	case isManifest && !p.isV1:
		return p.decide(state, arrival{accepted: e.Time, now: e.Time, mayGrant: func(entity string) bool {
			return entity != policy.Except && mayGrant(entity)
		}})
	case e.Via != "":
		return policy.Decide(event, state, e.AcceptedAt)
	}
	return event.Decide(state, e.Time)
}

// Replay is like [Judge], for an entry that is already logged and the event that [Read] returned
// for it. It applies the version of the rules that the entry records.
//
// It accepts that a node withheld any listed entity that the authority did not hold yet. It accepts
// that a node granted an entity only if the entity was free and the policy allowed it.
func Replay(e entry.Entry, event Event, state State, terms *PeerPolicy) (Change, error) {
	p, isManifest := event.(*Publication)
	if !isManifest {
		return Judge(e, event, state, terms)
	}
	entities, policy := p.manifest.Entities(), policyOf(e, terms)
	_, marked := e.Withheld.Split(entities)
	withheld := setOf(marked)
	change, err := judge(e, event, state, policy, func(entity string) bool { return !withheld[entity] })
	if err != nil {
		return Change{}, err
	}
	for _, entity := range change.Withheld {
		if withheld[entity] {
			continue
		}
		holder, err := state.Holder(entity)
		if err != nil {
			return Change{}, err
		}
		if holder != "" {
			return Change{}, entityConflict(p.manifest, entity, holder)
		}
		return Change{}, policy.check("entities", entity)
	}
	if entry.Withhold(entities, change.Withheld) != e.Withheld {
		return Change{}, refusal.LeafMismatch.Errorf("withheld: the entry has %d, and the rules give %d",
			e.Withheld.Count(), len(change.Withheld))
	}
	return change, nil
}

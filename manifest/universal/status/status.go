// Package status says whether a Universal Manifest is active, suspended or
// revoked: in the [Statement] that its holder signs, and through a [Client] of
// the endpoints of part O2.
package status

import (
	"context"
	"crypto/ed25519"
	"slices"
	"sync"
)

// A State is what a holder says of a manifest. The zero State is "unchecked".
type State string

// The states, from the least restrictive.
const (
	Active    State = "active"
	Suspended State = "suspended"
	Revoked   State = "revoked"
)

var states = []State{Active, Suspended, Revoked}

func (s State) rank() int { return slices.Index(states, s) }

// Why a status is unchecked. Any other HTTP status is "um:reason:status:endpoint-error-" and its number.
const (
	ReasonOffline     = "um:reason:status:offline"
	ReasonUnknown     = "um:reason:status:endpoint-unknown-manifest"
	ReasonUnavailable = "um:reason:status:endpoint-unavailable"
	ReasonInvalid     = "um:reason:status:endpoint-invalid-response"
	ReasonStale       = "um:reason:status:endpoint-stale"
)

// A Resolver is asked about every manifest, since a presenter can strip a
// statusRef. It is safe for concurrent use.
type Resolver interface {
	Status(ctx context.Context, q Query) Answer
}

// A Query names a manifest, or a credential, whose signature has been verified.
type Query struct {
	ID string
	// Key signed it. It is nil for a credential that is not signed with Ed25519.
	Key ed25519.PublicKey
	// Ref and Cursor are its statusRef and revocationCursor, if it has them.
	Ref, Cursor string
}

// An Answer is what a resolver found. The zero Answer means that it had nobody to ask.
type Answer struct {
	State State
	// Reason and Detail say why there is no State.
	Reason, Detail string
	// Inconsistent means that State is the most restrictive of several.
	Inconsistent bool
	// ByRef means that only the query's Ref says that it is active. Reason then
	// says why no other resolver did, if one failed.
	ByRef bool
}

// Strictest returns a resolver that asks all of these at once, as part O5 has it.
func Strictest(resolvers ...Resolver) Resolver { return strictest(resolvers) }

type strictest []Resolver

func (s strictest) Status(ctx context.Context, q Query) Answer {
	return join(askAll(s, func(r Resolver) Answer { return r.Status(ctx, q) }))
}

func askAll[Q, A any](questions []Q, ask func(Q) A) []A {
	answers := make([]A, len(questions))
	var asking sync.WaitGroup
	for i, q := range questions {
		asking.Go(func() { answers[i] = ask(q) })
	}
	asking.Wait()
	return answers
}

// join takes the most restrictive state. Without any it takes the first reason,
// but a failure before a "not found", since the one that failed may know better.
func join(answers []Answer) (joined Answer) {
	var inconsistent bool
	var failure Answer
	for _, a := range answers {
		inconsistent = inconsistent || a.Inconsistent || a.State != "" && joined.State != "" && a.State != joined.State
		if a.Reason != "" && (failure.Reason == "" || failure.Reason == ReasonUnknown) {
			failure = a
		}
		if a.State.rank() > joined.State.rank() || a.State == joined.State && !a.ByRef {
			joined = a
		}
	}
	if joined.State == "" || joined.ByRef {
		joined.Reason, joined.Detail = failure.Reason, failure.Detail
	}
	joined.Inconsistent = inconsistent
	return joined
}

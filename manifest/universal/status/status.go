// Package status reports whether a Universal Manifest is active, suspended or
// revoked. A holder declares that in a signed [Statement]. An evaluator finds
// it out with a [Client], which queries the status endpoints of part O2 of the
// specification.
//
// # Rival statements
//
// Each key has its own status for an id, so a statement cannot affect a manifest that
// another key signed. That is why statements replicate to every peer, whatever its allow
// list. A revocation always wins. Otherwise the later statement wins, and the stricter
// one breaks a tie. Nodes therefore agree in whatever order the statements arrive.
//
// # Sources
//
// An evaluator asks these sources concurrently, and the most restrictive answer wins:
//
//   - A node's own log, if the node is the evaluator, or if --node or --data names it.
//   - Each resolver that is configured, with --resolver or on a node with --um-resolver.
//   - The manifest's "statusRef", if it is HTTPS and leads to a public address.
//   - Up to 8 more from the resolvers' /.well-known/um-resolvers, if one of the other
//     sources fails.
//
// If only the "statusRef" of a credential says "active", that answer counts only if the
// issuer signed the "statusRef".
//
// # Caching
//
// The evaluator caches up to 10,000 answers, each until its "nextCheck" and for at most
// an hour. A fednode sets "nextCheck" to a minute. A cached revocation never expires. A
// "revocationCursor" that the cache has not seen forces a new request. Two cursors can be
// ordered only if they differ in nothing but a final number, as "v9" and "v10" do.
package status

import (
	"context"
	"crypto/ed25519"
	"slices"
	"sync"
)

// A State is the status that a holder declares for a manifest. The zero State
// means "unchecked".
type State string

// The states, from least to most restrictive.
const (
	Active    State = "active"
	Suspended State = "suspended"
	Revoked   State = "revoked"
)

var states = []State{Active, Suspended, Revoked}

func (s State) rank() int { return slices.Index(states, s) }

// The reasons why a status is unchecked. For an HTTP status that none of these
// covers, the reason is "um:reason:status:endpoint-error-" followed by its
// number.
const (
	ReasonOffline     = "um:reason:status:offline"
	ReasonUnknown     = "um:reason:status:endpoint-unknown-manifest"
	ReasonUnavailable = "um:reason:status:endpoint-unavailable"
	ReasonInvalid     = "um:reason:status:endpoint-invalid-response"
	ReasonStale       = "um:reason:status:endpoint-stale"
)

// A Resolver looks up the status of manifests and credentials. An evaluator
// asks it about every manifest, even one with no statusRef, because a presenter
// can remove that member. It must be safe for concurrent use.
type Resolver interface {
	Status(ctx context.Context, q Query) Answer
}

// A Query names a manifest, or a credential, whose signature has been verified.
type Query struct {
	ID string
	// Key is the key that signed the document. It is nil for a credential that is
	// not signed with Ed25519.
	Key ed25519.PublicKey
	// Ref and Cursor are the document's statusRef and revocationCursor, if it has
	// them.
	Ref, Cursor string
}

// An Answer is what a resolver found. The zero Answer means that it had no
// endpoint to query.
type Answer struct {
	State State
	// Reason and Detail say why there is no State.
	Reason, Detail string
	// Inconsistent means that endpoints disagreed, and State is the most
	// restrictive of their answers.
	Inconsistent bool
	// ByRef means that only the endpoint in the query's Ref reported Active. If
	// another resolver failed, Reason then says why.
	ByRef bool
}

// Strictest returns a resolver that queries all of resolvers concurrently and
// returns the most restrictive answer, as part O5 prescribes.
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

// join combines answers by taking the most restrictive state. If there is no
// state, it takes the first reason, but prefers a failure to "not found",
// because the endpoint that failed might have known the manifest.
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

package universal

import (
	"cmp"
	"context"
	"crypto/ed25519"
)

// maxStatusChecks bounds the requests that one manifest can cause.
const maxStatusChecks = 16

// A StatusResolver says whether a manifest or a credential has been revoked.
// It is asked even if there is no statusRef, which a presenter can strip. It is
// safe for concurrent use.
type StatusResolver interface {
	Status(ctx context.Context, q StatusQuery) StatusAnswer
}

// A StatusQuery names a document whose signature has been verified.
type StatusQuery struct {
	ID string
	// Key signed it. It is nil for a credential that is not signed with Ed25519.
	Key ed25519.PublicKey
	// Ref and Cursor are its statusRef and revocationCursor, if it has them.
	Ref, Cursor string
}

// A StatusAnswer is what a resolver found. The zero answer is "unchecked".
type StatusAnswer struct {
	// Status is [Active], [Suspended], [Revoked] or [Unchecked].
	Status Status
	// Explanation says why it is unchecked.
	Explanation
	// Inconsistent means that Status is the most restrictive of several.
	Inconsistent bool
}

func (x *evaluation) askStatus(q StatusQuery) (a StatusAnswer) {
	if x.statusChecks++; x.evaluator.Status == nil {
		a.Explanation = Explanation{statusOffline, "the evaluator asks no status endpoint"}
	} else if x.statusChecks > maxStatusChecks {
		a.Explanation = Explanation{statusUnavailable, "the manifest needs too many status checks"}
	} else {
		a = x.evaluator.Status.Status(x.ctx, q)
	}
	switch {
	case a.Status == Active || a.Status == Suspended || a.Status == Revoked:
		a.Explanation = Explanation{}
	case q.Ref == "" && a.Reason == statusOffline:
		return StatusAnswer{Status: Unchecked}
	default:
		if a.Status = Unchecked; q.Ref != "" {
			a.Reason = cmp.Or(a.Reason, statusUnavailable)
		}
	}
	if a.Inconsistent {
		x.warn(statusInconsistent, "resolvers disagree about %.200q; the most restrictive says %s", q.ID, a.Status)
	}
	if a.Reason != "" {
		x.warn(a.Reason, "the status of %.200q is unchecked: %s", q.ID, cmp.Or(a.Detail, "no resolver answered"))
	}
	return a
}

func (x *evaluation) verifyStatus() error {
	s := x.m.Signature
	a := x.askStatus(StatusQuery{x.m.ID, x.signer, s.StatusRef, s.RevocationCursor})
	x.Receipt.RevocationStatus, x.Receipt.RevocationReason = a.Status, a.Reason
	switch a.Status {
	case Active:
		return nil
	case Revoked:
		x.Receipt.RevocationReason = statusRevoked
		return statusRevoked.errorf("the manifest is revoked")
	case Suspended:
		x.Receipt.RevocationReason = statusSuspended
		x.warn(statusSuspended, "the manifest is suspended")
	default:
	}
	if x.context.RequireActiveStatus {
		return statusRequired.errorf("the manifest must be active, and is %s", a.Status)
	}
	return nil
}

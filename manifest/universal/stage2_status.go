package universal

import (
	"cmp"

	"github.com/fednode/fednode/manifest/universal/status"
)

// maxStatusChecks limits the status queries that one manifest can cause.
const maxStatusChecks = 16

// askStatus queries the status of a manifest or a credential, and warns if a
// check was possible but gave no answer. There is no warning if it names no
// endpoint and no resolver knows it, which is normal. byRef is
// [status.Answer.ByRef].
func (x *evaluation) askStatus(q status.Query) (_ Status, _ Reason, byRef bool) {
	var a status.Answer
	x.statusChecks++
	if x.evaluator.Status != nil && x.statusChecks > maxStatusChecks {
		a = status.Answer{Reason: status.ReasonUnavailable, Detail: "the manifest needs too many status checks"}
	} else if x.evaluator.Status != nil {
		a = x.evaluator.Status.Status(x.ctx, q)
	}
	if a.Inconsistent {
		x.warn(statusInconsistent, "resolvers disagree about %.200q; the most restrictive says %s", q.ID, a.State)
	}
	if a.ByRef && a.Reason != "" && a.Reason != status.ReasonUnknown {
		x.warn(Reason(a.Reason), "only its statusRef says that %.200q is active: %s", q.ID, a.Detail)
	}
	switch {
	case a.State == status.Active || a.State == status.Suspended || a.State == status.Revoked:
		return Status(a.State), "", a.ByRef
	case q.Ref == "" && (a.Reason == "" || a.Reason == status.ReasonUnknown):
		return Unchecked, Reason(a.Reason), false
	}
	reason := Reason(cmp.Or(a.Reason, status.ReasonOffline))
	x.warn(reason, "the status of %.200q is unchecked: %s", q.ID, cmp.Or(a.Detail, "no endpoint was asked"))
	return Unchecked, reason, false
}

func (x *evaluation) verifyStatus() error {
	s, r := x.m.Signature, &x.Receipt
	q := status.Query{ID: x.m.ID, Key: x.signer, Ref: s.StatusRef, Cursor: s.RevocationCursor}
	r.RevocationStatus, r.RevocationReason, r.RevocationByStatusRef = x.askStatus(q)
	switch r.RevocationStatus {
	case Active:
		if r.RevocationByStatusRef && x.context.RequireActiveStatus {
			return statusRequired.errorf("the manifest must be active, and only its statusRef says so, which any presenter can replace")
		}
		return nil
	case Revoked:
		r.RevocationReason = statusRevoked
		return statusRevoked.errorf("the manifest is revoked")
	case Suspended:
		r.RevocationReason = statusSuspended
		x.warn(statusSuspended, "the manifest is suspended")
	default:
	}
	if x.context.RequireActiveStatus {
		return statusRequired.errorf("the manifest must be active, and is %s", r.RevocationStatus)
	}
	return nil
}

package gate

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/fednode/fednode/gate/internal/passport"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
)

// A run is one decision in the making.
type run struct {
	*Gate
	*Policy
	request
	ctx context.Context
	now time.Time

	decision Decision
	checks   []check

	warrant  warrant
	standing standing
	// session is that of the request's token.
	session *session
	bill    bill
	// capped gives the request's parameters, which are read only if a cap needs them.
	capped func() passport.Parameters
}

func (g *Gate) authorize(ctx context.Context, doc ijson.Object) (_ *Decision, err error) {
	r := &run{Gate: g, Policy: g.cfg.Policy, ctx: ctx, now: g.cfg.Now()}
	if r.request, err = readRequest(doc, g.cfg.Policy); err != nil {
		return nil, err
	}
	r.capped = sync.OnceValue(func() passport.Parameters { return passport.ParametersOf(r.parameters) })
	d := &r.decision
	*d = Decision{Version: passport.Version, RequestID: r.id, At: r.now.UTC().Truncate(time.Second), Gate: g.self}
	err = r.decide()
	if denied, ok := errors.AsType[*denial](err); ok {
		r.deny(denied)
	} else if err != nil {
		return nil, err
	} else {
		d.Outcome, d.Reasons, d.Subject = "allow", []Reason{passportValid, issuerTrusted, permissionGranted}, &r.warrant.Subject
	}
	if err := r.attest(); err != nil {
		return nil, err
	}
	if err := r.log(); err != nil {
		return nil, err
	}
	return d, nil
}

func (r *run) decide() error {
	identify, permit := r.authenticate, r.permitCall
	if r.token != nil {
		identify = r.resume
	}
	if r.grant != nil {
		permit = r.permitGrant
	}
	for _, step := range []func() error{identify, r.checkRevocations, permit, r.checkFreshness, r.checkPossession, r.checkCedar, r.mint, r.spend} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// did records the outcome of a check for the attestation. One that is made for each
// passport of a chain is listed once.
func (r *run) did(name string, err error) error {
	i := slices.IndexFunc(r.checks, func(c check) bool { return c.Name == name })
	if i < 0 {
		i, r.checks = len(r.checks), append(r.checks, check{name, "pass"})
	}
	if err != nil {
		r.checks[i].Result = "fail"
	}
	return err
}

func (r *run) warn(warning string) {
	if !slices.Contains(r.decision.Warnings, warning) {
		r.decision.Warnings = append(r.decision.Warnings, warning)
	}
}

// under puts more general reasons before those of a denial.
func under(err error, reasons ...Reason) error {
	if d, ok := errors.AsType[*denial](err); ok {
		d.reasons = slices.Compact(slices.Concat(reasons, d.reasons))
	}
	return err
}

func (r *run) deny(why *denial) {
	d := &r.decision
	d.Outcome, d.Reasons, d.Cause, d.SessionToken = "deny", why.reasons, why.cause, nil
	if debug := r.Debug; debug.Enabled {
		if d.Debug = new(Debug); or(debug.Hints, true) {
			d.Debug.Hint = why.cause
		}
		if debug.Expected {
			d.Debug.Expected = why.expected
		}
	}
}

// log keeps to debug what any stranger can cause. A line that is required is
// written whatever the level, and no action is allowed without it.
func (r *run) log() error {
	d, level, handler := &r.decision, slog.LevelDebug, r.cfg.Logger.Handler()
	if r.Logging != "" && r.warrant.Links != nil {
		level = slog.LevelInfo
	}
	isRequired := r.Logging == "required" && d.Allowed()
	if !isRequired && !handler.Enabled(r.ctx, level) {
		return nil
	}
	line := slog.NewRecord(time.Now(), level, "decision", 0)
	line.Add("request_id", r.id, "decision", d.Outcome, "reasons", d.Reasons, "passport_id", r.passportID(), "issuer", r.warrant.Issuer,
		"action", cmp.Or(r.action, grantType), "target", r.target, "resource", r.resource, "cause", d.Cause, "warnings", d.Warnings)
	err := handler.Handle(r.ctx, line)
	if !isRequired {
		return nil
	}
	if d.Obligations = []string{"log_action"}; err != nil {
		return refusal.Unavailable.Errorf("the decision cannot be logged, and the policy requires that: %w", err)
	}
	return nil
}

// passportID is the one that the request shows, verified or not.
func (r *run) passportID() string {
	if r.session != nil {
		return r.session.PassportID
	} else if r.passport != nil {
		return r.passport.ID
	}
	return ""
}

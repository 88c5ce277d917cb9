package universal

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

const unlockWindow = "unlock.window"

// checkFloors checks the minimum liveness and assurance that a facet requires
// (T1.3.1 and T1.3.3). If the facet has such a minimum, its unlock windows are
// checked too.
func (x *evaluation) checkFloors(f facet) error {
	if f.Assurance != "" {
		class := x.assurance()
		f.status.AssuranceStatus = &AssuranceStatus{class, reaches(shape.Assurance, class, f.Assurance)}
		if !f.status.AssuranceStatus.Met {
			return assuranceInsufficient.errorf("it needs %s assurance, and there is %s", f.Assurance, class)
		}
	}
	switch floor := f.Liveness; {
	case floor.Freshness != "" && !reaches(shape.Freshness, x.presence.freshness, floor.Freshness):
		return livenessInsufficient.errorf("it needs a verified attestation that is %s or fresher", floor.Freshness)
	case floor.UserVerified && !x.presence.UserVerified:
		return livenessInsufficient.errorf("it needs an attestation that proves user verification")
	case floor.Freshness == "" && cmp.Or(f.Assurance, "software") == "software":
		return nil
	}
	return x.checkWindows(f.ID)
}

func reaches(scale []string, value, floor string) bool {
	return slices.Index(scale, value) >= slices.Index(scale, floor)
}

// checkWindows requires that, if any unlock window names the facet, at least
// one of them is open (O4.5).
func (x *evaluation) checkWindows(facetID string) (closed error) {
	for _, c := range x.m.Consents {
		if !slices.Contains(c.Scope, unlockWindow) || c.FacetRef != facetID && !slices.Contains(c.WindowFacets, facetID) {
			continue
		}
		err, known := x.windows[c.ID]
		if !known {
			err = x.checkWindow(c)
			put(&x.windows, c.ID, err)
		}
		if err == nil {
			return nil
		}
		closed = windowClosed.errorf("window %.200q: %v", c.ID, err)
	}
	return closed
}

func (x *evaluation) checkWindow(c shape.Consent) error {
	f := &ijson.Fields{Object: c.Doc}
	// The evaluator cannot observe activity, so a window counts as idle since it
	// was granted.
	for _, name := range []string{"absoluteLifetime", "idleLifetime"} {
		if life := ijson.OptionalText(f, name, syntax.Duration); f.Has(name) && !x.now.Before(c.GrantedAt.Add(life)) {
			f.Fail(name, errors.New("has run out"))
		}
	}
	if name := "lockOnSleep"; ijson.Optional(f, name, ijson.Bool) && !slices.Contains(x.context.EnforcedConditions, name) {
		f.Fail(name, errors.New("is not among the enforcedConditions"))
	}
	switch status, why := x.checkConsent(c); {
	case status != Valid:
		return fmt.Errorf("it %s", why)
	case !slices.Contains(c.WindowFacets, c.FacetRef):
		return errors.New("unlockWindowFacets: does not include its facetRef")
	case x.Receipt.PresentationProofStatus != Verified || x.context.VerifierAudience == "":
		return errors.New("only an answer to this evaluator's challenge opens it")
	}
	return cmp.Or(x.signerError(), f.Err())
}

package universal

import (
	"cmp"
	"errors"
	"regexp"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/manifest/universal/internal/jwe"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// maxUnwraps limits the key agreements that one manifest can cause for each
// decryption key.
const maxUnwraps = 1000

// consent is stage 4. It runs each facet's checks in order, and records the
// first that fails.
func (x *evaluation) consent(facets []facet) {
	for _, f := range facets {
		status, err := x.open(f)
		f.status.Status, f.status.Explanation = status, explain(err, "")
	}
}

func (x *evaluation) open(f facet) (Status, error) {
	if f.Tier > x.maxTier() {
		return TrustTierUnsupported, x.checkTier(f.Tier)
	}
	contentKey, err := x.unlock(f)
	if err != nil {
		return Opaque, err
	}
	if status, err := x.checkConsents(f); err != nil {
		return status, err
	}
	if err := x.checkTier(f.Tier); err != nil {
		return TrustTierUnsupported, err
	}
	if err := x.checkFloors(f); err != nil {
		return AssuranceInsufficient, err
	}
	entity := f.Doc.Get("entity")
	if f.Sealed != nil {
		if entity, err = decrypt(f.Sealed, contentKey); err != nil {
			return Opaque, decryptionFailed.errorf("%v", err)
		}
	}
	if entity != nil {
		put(&x.Entities, f.ID, []byte(entity))
	}
	return Processed, nil
}

func (x *evaluation) unlock(f facet) (contentKey []byte, err error) {
	if f.Sealed == nil {
		return nil, nil
	}
	keys := x.evaluator.DecryptionKeys
	x.unwraps += len(f.Sealed.Recipients)
	if x.unwraps > maxUnwraps && len(keys) > 0 {
		return nil, noDecryptionKey.errorf("the manifest has over %d recipients to try", maxUnwraps)
	}
	switch contentKey, err = f.Sealed.Unlock(keys); {
	case errors.Is(err, jwe.ErrUnsupported):
		return nil, unsupportedAlgorithm.errorf("%v", err)
	case err != nil:
		return nil, noDecryptionKey.errorf("%v", err)
	}
	return contentKey, nil
}

// decrypt returns the entity of a sealed facet. Its errors go into a receipt,
// so they reveal nothing of the plaintext.
func decrypt(sealed *jwe.Message, contentKey []byte) (ijson.Raw, error) {
	plaintext, err := sealed.Open(contentKey)
	if err != nil {
		return nil, err
	}
	entity, err := shape.Decode(plaintext)
	if err != nil {
		return nil, errors.New("its plaintext is not a JSON object within the limits")
	}
	return entity.Bytes(), nil
}

// checkConsents requires the facet to have at least one consent, and all of its
// consents to be valid.
func (x *evaluation) checkConsents(f facet) (Status, error) {
	var denial error
	isGoverned := false
	for _, c := range x.m.Consents {
		if c.FacetRef != f.ID {
			continue
		}
		status, why := x.checkConsent(c)
		s := ConsentStatus{FacetID: f.ID, ConsentRef: c.ID, Status: status, CheckedAt: x.stamp()}
		isGoverned = true
		if status != Valid {
			denial = cmp.Or(denial, (consentPrefix+Reason(status)).errorf("consent %.200q %s", c.ID, why))
		} else if x.context.IntendedPurpose == "" {
			s.OnlyForPurpose = c.Purpose
		}
		x.Receipt.ConsentStatuses = append(x.Receipt.ConsentStatuses, s)
	}
	if !isGoverned {
		return ConsentMissing, consentMissing.errorf("no consent names it")
	}
	return ConsentDenied, denial
}

func (x *evaluation) checkConsent(c shape.Consent) (status Status, why string) {
	intended := x.context.IntendedScope
	if len(intended) == 0 {
		intended = []string{"read"}
	}
	switch {
	case c.Withdrawn:
		return Withdrawn, "is withdrawn"
	case !x.now.Before(c.ExpiresAt):
		return Expired, "has expired"
	case x.now.Before(c.GrantedAt):
		return Expired, "is not yet in force"
	case slices.ContainsFunc(intended, func(operation string) bool { return !x.allows(c.Scope, operation) }):
		return ScopeMismatch, "does not allow the intended scope"
	case x.context.IntendedPurpose != "" && x.context.IntendedPurpose != c.Purpose:
		return PurposeMismatch, "is for another purpose"
	case slices.ContainsFunc(c.Conditions, func(s string) bool { return !slices.Contains(x.context.EnforcedConditions, s) }):
		return ConditionViolated, "has a condition that is not among the enforcedConditions"
	}
	return Valid, ""
}

// derivedSensor matches the scope of a signal that is derived from a sensor's
// raw signal (part O9.1).
var derivedSensor = regexp.MustCompile(`^(sensor\.(?:eye|hand|face|body|depth|audio|rgb-camera|environment)\.[^.]+\.)[^.]+-derived$`)

// allows reports whether a consent's scope includes an operation. Scopes match
// literally, except that with RawImpliesDerived a raw signal covers the signals
// derived from it. The reverse is never true.
func (x *evaluation) allows(scope []string, operation string) bool {
	if slices.Contains(scope, operation) || !x.context.RawImpliesDerived {
		return slices.Contains(scope, operation)
	}
	signal := derivedSensor.FindStringSubmatch(operation)
	return signal != nil && slices.Contains(scope, signal[1]+"raw")
}

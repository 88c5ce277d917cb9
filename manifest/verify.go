package manifest

import (
	"cmp"
	"crypto/ed25519"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/rotation"
)

// A Policy has the verifier's own settings. The zero Policy verifies at the
// current time, with [DefaultMaxValidity].
type Policy struct {
	// At is the time at which the manifest must be valid.
	At time.Time
	// MaxValidity is the longest allowed span from issued_at to expires_at.
	MaxValidity time.Duration
}

// Verify checks the manifest's signature, dates and rotation links, and returns
// its chain of keys. Anyone can sign a manifest for any URI, so this does not
// show that the key follows from the one that the authority had before. Pass
// the chain to [rotation.History.Extend] for that.
func (m *Manifest) Verify(p Policy) (rotation.Chain, error) {
	if m.recoveryErr != nil {
		return rotation.Chain{}, refusal.InvalidManifest.Errorf("recovery_key: %w", m.recoveryErr)
	}
	limit := cmp.Or(p.MaxValidity, DefaultMaxValidity)
	if life := m.expires.Sub(m.issued); life > limit {
		return rotation.Chain{}, refusal.InvalidManifest.Errorf("expires_at: is %s after issued_at, over the limit of %s",
			span(life), span(limit))
	}
	if err := m.checkSignature(); err != nil {
		return rotation.Chain{}, err
	}
	if p.At.IsZero() {
		p.At = time.Now()
	}
	if err := m.CheckTime(p.At); err != nil {
		return rotation.Chain{}, err
	}
	for i, l := range m.links {
		if !l.IsFor(m.root) {
			return rotation.Chain{}, refusal.RotationInvalid.Errorf(
				"rotation_events[%d].entity_uri: the recovery link belongs to another authority", i)
		}
	}
	return rotation.Verify(m.links, m.key)
}

// CheckTime checks that the manifest is valid at the given time. It is the only
// part of [Manifest.Verify] that depends on the clock, so a caller that caches
// a verified manifest need repeat only this.
func (m *Manifest) CheckTime(at time.Time) error {
	if !at.Before(m.expires) {
		return refusal.Expired.Errorf("expires_at: the manifest expired at %s", syntax.FormatTime(m.expires))
	}
	if m.issued.After(at.Add(maxSkew)) {
		return refusal.NotYetValid.Errorf("issued_at: %s is over a minute ahead of %s",
			syntax.FormatTime(m.issued), syntax.FormatTime(at.Truncate(time.Second)))
	}
	return nil
}

func (m *Manifest) checkSignature() error {
	if !ed25519.Verify(m.key.Public, m.doc.Without("signature").Bytes(), m.signature) {
		return refusal.SignatureInvalid.Errorf("signature: was not made by public_key over this content")
	}
	return nil
}

// span formats d for an error message, in days if it is two days or more.
func span(d time.Duration) string {
	const day = 24 * time.Hour
	switch days, rest := d/day, d%day; {
	case days < 2:
		return d.String()
	case rest == 0:
		return fmt.Sprintf("%d days", days)
	default:
		return fmt.Sprintf("%d days and %s", days, rest)
	}
}

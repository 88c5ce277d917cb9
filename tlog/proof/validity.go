package proof

import (
	"fmt"

	"github.com/fednode/fednode/manifest"
)

// CheckValidWhenLogged checks that m was within its validity period when the log accepted
// it. For a manifest that came from a peer, that is when the first node accepted it.
// Call it on the result of [Verifier.Manifest], which does not look at the dates.
//
// An honest node refuses a manifest that has expired or is not yet valid, so an error
// shows a fault of the log. It wraps the error of [manifest.Manifest.CheckTime].
func (in Inclusion) CheckValidWhenLogged(m *manifest.Manifest) error {
	if err := m.CheckTime(in.Entry.Accepted()); err != nil {
		return fmt.Errorf("entry %d logs a manifest that was not valid then: %w", in.Index, err)
	}
	return nil
}

package universal

import (
	"fmt"

	"github.com/fednode/fednode/manifest/universal/status"
)

// A Reason says why a check did not pass. It is a code of the form
// um:reason:CATEGORY:CODE.
type Reason string

func (r Reason) errorf(format string, args ...any) error {
	return Warning{r, fmt.Sprintf(format, args...)}
}

// The codes are not exported, because the set is open-ended. The manual lists
// them.
const (
	malformed           Reason = "um:reason:structure:malformed"
	invalid             Reason = "um:reason:structure:invalid"
	overLimit           Reason = "um:reason:structure:limit-exceeded"
	unsupportedEncoding Reason = "um:reason:structure:unsupported-encoding"

	unsupportedProfile Reason = "um:reason:signature:unsupported-profile"
	signatureInvalid   Reason = "um:reason:signature:invalid"
	keyUnresolved      Reason = "um:reason:signature:key-unresolved"
	keyMismatch        Reason = "um:reason:signature:key-mismatch"
	keyRevoked         Reason = "um:reason:signature:key-revoked"
	keyUnknown         Reason = "um:reason:signature:key-unknown"

	expired     Reason = "um:reason:freshness:expired"
	notYetValid Reason = "um:reason:freshness:not-yet-valid"

	statusRevoked      Reason = "um:reason:status:revoked"
	statusSuspended    Reason = "um:reason:status:suspended"
	statusUnavailable  Reason = status.ReasonUnavailable
	statusInconsistent Reason = "um:reason:status:federation-inconsistent"
	statusRequired     Reason = "um:reason:status:active-required"

	presentationMissing Reason = "um:reason:presentation:missing"
	presentationFailed  Reason = "um:reason:presentation:failed"
	audienceUnchecked   Reason = "um:reason:presentation:audience-unchecked"

	signerUnauthorized    Reason = "um:reason:trust:signer-unauthorized"
	wrongSubject          Reason = "um:reason:trust:subject-mismatch"
	unboundClaims         Reason = "um:reason:trust:unbound-claims"
	tierUnsupported       Reason = "um:reason:trust:tier-unsupported"
	tierUnmet             Reason = "um:reason:trust:tier-unmet"
	unknownClaimType      Reason = "um:reason:trust:claim-type-unrecognized"
	selfAsserted          Reason = "um:reason:trust:self-asserted"
	bindingFailed         Reason = "um:reason:trust:binding-failed"
	proofFailed           Reason = "um:reason:trust:claimproof-failed"
	proofUnresolved       Reason = "um:reason:trust:claimproof-unresolved"
	proofUnsupported      Reason = "um:reason:trust:claimproof-unsupported"
	untrusted             Reason = "um:reason:trust:party-untrusted"
	categoryUnattested    Reason = "um:reason:trust:category-unattested"
	assuranceInsufficient Reason = "um:reason:trust:assurance-insufficient"
	livenessInsufficient  Reason = "um:reason:trust:liveness-insufficient"
	windowClosed          Reason = "um:reason:trust:unlock-window-closed"

	delegationExpired      Reason = "um:reason:delegation:expired"
	delegationEmpty        Reason = "um:reason:delegation:empty-scope"
	delegationUnattributed Reason = "um:reason:delegation:unattributed"
	delegationUnknownScope Reason = "um:reason:delegation:unrecognized-scope"
	delegationMissing      Reason = "um:reason:delegation:executor-unauthorized"
	humanRequired          Reason = "um:reason:delegation:human-required"

	manifestRejected Reason = "um:reason:projection:manifest-rejected"
	notRequested     Reason = "um:reason:projection:not-requested"
	notPresented     Reason = "um:reason:projection:not-presented"

	// The other consent reasons are this prefix followed by the consent's status.
	consentPrefix  Reason = "um:reason:consent:"
	consentMissing Reason = "um:reason:consent:missing"

	noDecryptionKey      Reason = "um:reason:crypto:no-decryption-key"
	unsupportedAlgorithm Reason = "um:reason:crypto:unsupported-algorithm"
	decryptionFailed     Reason = "um:reason:crypto:decryption-failed"
	notIsolated          Reason = "um:reason:crypto:isolation-violated"
)

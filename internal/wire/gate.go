package wire

import "github.com/fednode/fednode/internal/ijson"

// The paths of the Uniplex gate.
const (
	PathAuthorize           = "/authorize"
	PathPassportRevocations = "/v1/passports/revocations"
	PathAttestation         = "/v1/attestations/"
)

// PassportRevocations lists all the revocations that a log has for one
// passport.
type PassportRevocations struct {
	Revocations ijson.Page[Event] `json:"revocations"`
}

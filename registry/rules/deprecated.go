package rules

// Mandate is the former name of [PeerPolicy].
//
// Deprecated: use [PeerPolicy].
type Mandate = PeerPolicy

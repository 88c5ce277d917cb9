package wire

import (
	"time"

	"github.com/fednode/fednode/internal/ijson"
)

// TypeSize is the content type of a witness's size, in C2SP tlog-witness.
const TypeSize = "text/x.tlog.size"

// A Probe asks what node is at a URL.
type Probe struct {
	URL string `json:"url"`
}

// An Approval approves a listed node, as Stigmem's does. The other members are fednode's own,
// and each keeps the peer's setting when it is absent.
type Approval struct {
	Fingerprint       string   `json:"pubkey_fingerprint"`
	Allow             []string `json:"allow,omitzero"`
	FollowRetirements *bool    `json:"follow_retirements,omitzero"`
}

// A Registration is the reply to a declaration.
type Registration struct {
	PeerID     string     `json:"peer_id"`
	Status     string     `json:"status"`
	VerifiedAt *time.Time `json:"verified_at"`
}

// A Pull names a manifest to take from an unlogged peer.
type Pull struct {
	Entity string `json:"entity"`
	Token  string `json:"token,omitempty"`
}

// Peers lists a node's peers, whose type is the client's.
type Peers[P any] struct {
	Peers []P `json:"peers"`
}

// Conflicts is a page of conflicts. Next is null on the last.
type Conflicts[C any] struct {
	Conflicts ijson.Page[C] `json:"conflicts"`
	Next      *uint64       `json:"next"`
}

// Terms are the document of an entry about a peer. The same decision
// always gives the same bytes, and so is logged once.
type Terms struct {
	Type        string   `json:"type"`
	PeerID      string   `json:"peer_id"`
	Revision    uint64   `json:"revision"`
	NodeID      string   `json:"node_id"`
	URL         string   `json:"node_url,omitzero"`
	Fingerprint string   `json:"fingerprint,omitzero"`
	VKey        string   `json:"vkey,omitzero"`
	Allow       []string `json:"allow,omitzero"`
	// FollowRetirements is left out when false, so terms that predate it keep their bytes.
	FollowRetirements bool `json:"follow_retirements,omitzero"`
}

package wire

import (
	"net/url"
	"strconv"
	"time"

	"github.com/fednode/fednode/internal/ijson"
)

// TypeSize is the content type of the reply in which a witness reports the tree
// size that it knows (C2SP tlog-witness).
const TypeSize = "text/x.tlog.size"

// A Probe asks what node is at a URL.
type Probe struct {
	URL string `json:"url"`
}

// An Approval is a request to approve a peer. Fingerprint is the member that
// Stigmem defines. The others are fednode's own, and an absent one leaves the
// peer's setting unchanged.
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

// Peers lists a node's peers. P is the client's type for a peer.
type Peers[P any] struct {
	Peers []P `json:"peers"`
}

// Conflicts is a page of conflicts. Next is null on the last page.
type Conflicts[C any] struct {
	Conflicts ijson.Page[C] `json:"conflicts"`
	Next      *uint64       `json:"next"`
}

// Terms are the document of a log entry that records a decision about a peer.
// The same decision always gives the same bytes, so it is logged only once.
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

// WitnessQuery returns the query that asks for a checkpoint which n of these witnesses have cosigned.
func WitnessQuery(n int, vkeys []string) string {
	return url.Values{"witnessed": {strconv.Itoa(n)}, "witness": vkeys}.Encode()
}

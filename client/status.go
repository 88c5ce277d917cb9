package client

import (
	"context"
	"net/http"
	"time"

	"github.com/fednode/fednode/internal/wire"
)

// A Status is how a node is doing, by its own word. Nothing of it is verified.
type Status struct {
	Version string `json:"version"`
	// Admin means that the caller's token was an admin's.
	Admin bool `json:"admin"`
	// Time is the node's clock, against which the other times are to be read.
	Time    time.Time `json:"time"`
	Started time.Time `json:"started_at"`
	// Ready means that it takes writes. Problem says why not, to an admin.
	Ready   bool   `json:"ready"`
	Problem string `json:"problem,omitempty"`
	// Owner says whether the process that answered has its cluster's lease. It is nil
	// outside a cluster.
	Owner *bool `json:"owner,omitzero"`

	// LogSize is that of the checkpoint, and CheckpointTime when its last entry was
	// made. Unsigned is how many more entries wait for one.
	LogSize        uint64    `json:"log_size"`
	CheckpointTime time.Time `json:"checkpoint_at"`
	Unsigned       uint64    `json:"unsigned"`

	Authorities Authorities `json:"authorities"`
	// Disputes is how many are open, and Withheld how many listed entities are not granted.
	Disputes int `json:"disputes"`
	Withheld int `json:"withheld"`
	// OwnExpiry is that of the node's own manifest.
	OwnExpiry time.Time `json:"own_expires_at"`
	// IdentityProblem is empty unless something is wrong with that manifest or its key.
	// An admin is told what, and the remedy.
	IdentityProblem string `json:"identity_problem,omitempty"`

	// Peers are those that have been admitted, or for an admin all but the removed.
	Peers     []PeerStatus    `json:"peers"`
	Witnesses []WitnessStatus `json:"witnesses"`

	// Writes is how many requests to log something have succeeded since the start,
	// and WriteSeconds how long they took together.
	Writes       uint64  `json:"writes"`
	WriteSeconds float64 `json:"write_seconds"`
	// Refusals counts the problem replies since the start, by code.
	Refusals map[string]uint64 `json:"refusals"`
}

// Authorities counts those of a node by what their entities resolve to.
type Authorities struct {
	Valid   int `json:"valid"`
	Expired int `json:"expired"`
	Revoked int `json:"revoked"`
	// Suspended are those that their only source has retired.
	Suspended int `json:"suspended"`
	// Next is the valid one that expires first, at NextExpiry.
	Next       string    `json:"next_to_expire,omitempty"`
	NextExpiry time.Time `json:"next_expires_at,omitzero"`
}

// A PeerStatus is a part of a [Peer].
type PeerStatus struct {
	// NodeID is its URL until it has first been reached.
	NodeID string `json:"node_id"`
	Status string `json:"status"`
	Behind uint64 `json:"behind"`
	// Disputes and Withheld are as in a [Peer].
	Disputes int `json:"disputes"`
	Withheld int `json:"withheld"`
	// Failing is the code of an error that is ongoing.
	Failing string `json:"failing,omitempty"`
}

// A WitnessStatus is the newest cosignature that a node has from a witness.
type WitnessStatus struct {
	VKey string `json:"vkey"`
	// NodeID is empty for an outside witness.
	NodeID string `json:"node_id,omitempty"`
	// Size and Time are zero if it has yet to cosign. Time is by the witness's clock.
	Size uint64    `json:"cosigned_size"`
	Time time.Time `json:"cosigned_at,omitzero"`
}

// Status asks the node how it is doing. It needs no token.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return administer[Status](ctx, c, http.MethodGet, wire.PathStatus, nil)
}

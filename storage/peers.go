package storage

import (
	"context"
	"crypto/sha256"
	"time"
)

// peerStore is the part of [Store] that holds what a node knows of others.
// None of it can be derived from the journal.
type peerStore interface {
	// PutPeer stores a peer, in place of any with the same id.
	PutPeer(ctx context.Context, p Peer) error
	// DeletePeer forgets a peer, if there is one with this id.
	DeletePeer(ctx context.Context, id string) error
	// Peers returns every peer, in no order.
	Peers(ctx context.Context) ([]Peer, error)

	// PutCursor stores a cursor, in place of any with the same key.
	PutCursor(ctx context.Context, c Cursor) error
	// Cursor returns how far the log with this key has been followed.
	Cursor(ctx context.Context, vkey string) (Cursor, error)

	// Witnessed returns the newest checkpoint that the node has cosigned for
	// this origin, or "".
	Witnessed(ctx context.Context, origin string) (string, error)
	// SwapWitnessed replaces that checkpoint, if it is still old, in one step.
	SwapWitnessed(ctx context.Context, origin, old, next string) (swapped bool, err error)

	// PutCosignatures replaces all the cosignatures of the node's own log.
	PutCosignatures(ctx context.Context, all []Cosignature) error
	// Cosignatures returns what PutCosignatures stored, if anything.
	Cosignatures(ctx context.Context) ([]Cosignature, error)

	// AddConflicts numbers and stores conflicts, and returns those it kept. It
	// passes over one that it has already, and those past the first
	// 1,000, or 32 MiB, with the same peer and code.
	AddConflicts(ctx context.Context, conflicts []Conflict) ([]Conflict, error)
	// Conflicts lists conflicts by id, starting at from. next is the id to go on
	// from, or zero.
	Conflicts(ctx context.Context, from uint64, limit int) (page []Conflict, next uint64, err error)

	// OpenDispute stores a conflict whatever the quota, and makes it that of d, in place of
	// any dispute of the same subject, peer and kind. That one stays dismissed if it has the
	// same key, and isNew reports that it has not.
	OpenDispute(ctx context.Context, d Dispute, c Conflict) (stored Dispute, isNew bool, err error)
	// DismissDispute marks a dispute, unless another key has taken its place.
	DismissDispute(ctx context.Context, d Dispute) error
	// DeleteDispute forgets a dispute. Its conflict stays.
	DeleteDispute(ctx context.Context, d Dispute) error
	// Disputes returns those about a subject or, if that is empty, all, in no order.
	Disputes(ctx context.Context, subject string) ([]Dispute, error)
}

const (
	// maxConflicts bounds, with maxConflictBytes, the disk that a peer can fill.
	// It is counted by code, so that a flood of one kind hides no other.
	maxConflicts     = 1000
	maxConflictBytes = 32 << 20
)

// A Peer is another node, and what the operator has decided about it.
type Peer struct {
	ID     string `json:"id"`
	Status string `json:"status"`
	// Reason says why the status is not active.
	Reason string `json:"reason,omitempty"`
	// Failing is the code of a failure that goes on. Only a cluster keeps it.
	Failing string `json:"failing,omitempty"`

	// NodeID and Key are empty until the peer has first been reached.
	NodeID string `json:"node_id,omitempty"`
	// Key is its pinned identity key. KeyID is empty until a manifest names it.
	Key   []byte `json:"key,omitempty"`
	KeyID string `json:"key_id,omitempty"`
	// VKey and WitnessVKey are pinned by the first handshake.
	VKey        string   `json:"vkey,omitempty"`
	WitnessVKey string   `json:"witness_vkey,omitempty"`
	Scopes      []string `json:"scopes,omitempty"`
	// Unlogged marks a node that has no Merkle log.
	Unlogged bool `json:"unlogged,omitzero"`

	URL string `json:"url"`
	// Typed means that URL came from the operator, and not from the peer.
	Typed bool `json:"typed,omitzero"`
	// Fingerprint is the one that the operator approved, if any.
	Fingerprint string   `json:"fingerprint,omitempty"`
	Allow       []string `json:"allow,omitempty"`
	// FollowRetirements makes the peer's retirement of an authority take effect here too.
	FollowRetirements bool `json:"follow_retirements,omitzero"`
	// Revision counts the changes to the operator's decision.
	Revision uint64 `json:"revision,omitzero"`
	// Reread asks for what was refused to be looked at again.
	Reread bool `json:"reread,omitzero"`
	// Rechecked is a size of the node's own log. Each new chain of keys within it has been
	// compared with the peer's manifest.
	Rechecked uint64 `json:"rechecked,omitzero"`
	// Reset means that the operator has pinned a key which does not chain from the one
	// before, and that the registry may still hold the old chain for NodeID.
	Reset bool `json:"reset,omitzero"`

	Created time.Time `json:"created_at"`
	// Established is zero until the peer has been admitted.
	Established time.Time `json:"established_at,omitzero"`
	// Origin is that of its log, once it has been admitted with one.
	Origin string `json:"origin,omitempty"`
}

// A Cursor is a position in another node's log.
type Cursor struct {
	VKey string `json:"vkey"`
	// Checkpoint is the newest one that has been verified.
	Checkpoint string `json:"checkpoint"`
	// Next is the first entry not yet taken in. Edge is the roots of the complete
	// subtrees before it, from the left.
	Next uint64              `json:"next"`
	Edge [][sha256.Size]byte `json:"edge"`
	// Refused is how many of those entries were refused.
	Refused uint64 `json:"refused"`
	// Reader is the version of the follower, which says what types of entry it knew.
	Reader int `json:"reader,omitzero"`
}

// A Cosignature is a witness's signature line for a checkpoint.
type Cosignature struct {
	// Witness is its key, in signed-note form.
	Witness    string `json:"witness"`
	Checkpoint string `json:"checkpoint"`
	Line       string `json:"line"`
}

// A Conflict is something that a peer did and the node would not accept.
type Conflict struct {
	ID   uint64    `json:"id"`
	Time time.Time `json:"time"`
	// PeerID, Code and Hash together tell one conflict from another.
	PeerID string            `json:"peer_id"`
	Code   string            `json:"code"`
	Hash   [sha256.Size]byte `json:"sha256"`

	NodeID   string `json:"node_id"`
	Kind     string `json:"kind"`
	Subject  string `json:"subject,omitempty"`
	Detail   string `json:"detail"`
	Evidence string `json:"evidence,omitempty"`
	// Quota, if set, has it counted only with those of its peer and code that have the same,
	// so that a flood of others cannot crowd it out.
	Quota string `json:"quota,omitempty"`
}

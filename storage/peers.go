package storage

import (
	"context"
	"crypto/sha256"
	"time"
)

// peerStore is the part of [Store] that stores what a node knows about other nodes. None
// of it can be derived from the journal.
type peerStore interface {
	// PutPeer stores a peer, replacing any with the same id.
	PutPeer(ctx context.Context, p Peer) error
	// DeletePeer forgets a peer, if there is one with this id.
	DeletePeer(ctx context.Context, id string) error
	// Peers returns every peer, in no order.
	Peers(ctx context.Context) ([]Peer, error)

	// PutCursor stores a cursor, replacing any with the same key.
	PutCursor(ctx context.Context, c Cursor) error
	// Cursor returns how far the log with this key has been followed.
	Cursor(ctx context.Context, vkey string) (Cursor, error)

	// Witnessed returns the newest checkpoint that the node has cosigned for
	// this origin, or "".
	Witnessed(ctx context.Context, origin string) (string, error)
	// SwapWitnessed is an atomic compare-and-swap: it replaces the origin's checkpoint with
	// next if the stored one equals old.
	SwapWitnessed(ctx context.Context, origin, old, next string) (swapped bool, err error)

	// PutCosignatures replaces all the cosignatures of the node's own log.
	PutCosignatures(ctx context.Context, all []Cosignature) error
	// Cosignatures returns what PutCosignatures stored, if anything.
	Cosignatures(ctx context.Context) ([]Cosignature, error)

	// AddConflicts gives the conflicts ids, stores them, and returns those that it stored.
	// It skips duplicates, and conflicts over the quota, which is 1,000 conflicts or 32 MiB
	// for each peer and code.
	AddConflicts(ctx context.Context, conflicts []Conflict) ([]Conflict, error)
	// Conflicts lists conflicts by id, starting at from. next is the id at which the next
	// page starts, or zero.
	Conflicts(ctx context.Context, from uint64, limit int) (page []Conflict, next uint64, err error)

	// OpenDispute stores c, even over the quota, and stores d with c as its evidence. d
	// replaces any dispute with the same subject, peer and kind. isNew reports that there
	// was none, that it was about another key, or that d is a later retirement. A dismissed
	// dispute stays dismissed unless isNew is true.
	OpenDispute(ctx context.Context, d Dispute, c Conflict) (stored Dispute, isNew bool, err error)
	// DismissDispute marks a dispute as dismissed. It returns [ErrNotFound] if there is no
	// such dispute, or if the stored one is now about another key.
	DismissDispute(ctx context.Context, d Dispute) error
	// DeleteDispute forgets a dispute. Its conflict stays.
	DeleteDispute(ctx context.Context, d Dispute) error
	// Disputes returns the disputes about subject, or all of them if subject is empty, in no
	// particular order.
	Disputes(ctx context.Context, subject string) ([]Dispute, error)
}

const (
	// maxConflicts and maxConflictBytes limit the disk space that a peer can fill. Each code
	// has its own quota, so that a flood of one kind of conflict hides no other kind.
	maxConflicts     = 1000
	maxConflictBytes = 32 << 20
)

// A Peer is another node, and what the operator has decided about it.
type Peer struct {
	ID     string `json:"id"`
	Status string `json:"status"`
	// Reason says why the status is not active.
	Reason string `json:"reason,omitempty"`
	// Failing is the error code of an ongoing failure. Only a cluster stores it.
	Failing string `json:"failing,omitempty"`

	// NodeID and Key are empty until the peer has first been reached.
	NodeID string `json:"node_id,omitempty"`
	// Key is the peer's pinned identity key. KeyID is empty until a manifest names the key.
	Key   []byte `json:"key,omitempty"`
	KeyID string `json:"key_id,omitempty"`
	// VKey and WitnessVKey are pinned by the first handshake.
	VKey        string   `json:"vkey,omitempty"`
	WitnessVKey string   `json:"witness_vkey,omitempty"`
	Scopes      []string `json:"scopes,omitempty"`
	// Unlogged marks a node that has no Merkle log.
	Unlogged bool `json:"unlogged,omitzero"`

	URL string `json:"url"`
	// Typed means that the operator entered URL. Otherwise it came from the peer, and is
	// untrusted.
	Typed bool `json:"typed,omitzero"`
	// Fingerprint is the one that the operator approved, if any.
	Fingerprint string   `json:"fingerprint,omitempty"`
	Allow       []string `json:"allow,omitempty"`
	// FollowRetirements makes the peer's retirement of an authority take effect here too.
	FollowRetirements bool `json:"follow_retirements,omitzero"`
	// Revision counts the changes to the operator's decision.
	Revision uint64 `json:"revision,omitzero"`
	// Reread asks the follower to process again the peer's entries that it refused.
	Reread bool `json:"reread,omitzero"`
	// Rechecked is a position in the node's own log. Each new chain of keys logged before it
	// has been compared with the peer's manifest.
	Rechecked uint64 `json:"rechecked,omitzero"`
	// Reset means that the operator has pinned a key which does not chain from the previous
	// one, so the registry may still contain the old chain for NodeID.
	Reset bool `json:"reset,omitzero"`

	Created time.Time `json:"created_at"`
	// Established is zero until the peer has been admitted.
	Established time.Time `json:"established_at,omitzero"`
	// Origin is the origin of the peer's log. It is set once a peer that has a log is
	// admitted.
	Origin string `json:"origin,omitempty"`
}

// A Cursor is a position in another node's log.
type Cursor struct {
	VKey string `json:"vkey"`
	// Checkpoint is the newest one that has been verified.
	Checkpoint string `json:"checkpoint"`
	// Next is the index of the first entry that has not been processed. Edge is the compact
	// range of the entries before it: the roots of their complete subtrees, from the left.
	Next uint64              `json:"next"`
	Edge [][sha256.Size]byte `json:"edge"`
	// Refused is how many of the entries before Next were refused.
	Refused uint64 `json:"refused"`
	// Reader is the version of the follower that read the entries, which determines the
	// entry types that it understood.
	Reader int `json:"reader,omitzero"`
}

// A Cosignature is a witness's signature line for a checkpoint.
type Cosignature struct {
	// Witness is the witness's key, in signed-note form.
	Witness    string `json:"witness"`
	Checkpoint string `json:"checkpoint"`
	Line       string `json:"line"`
}

// A Conflict records something that a peer did and the node refused to accept.
type Conflict struct {
	ID   uint64    `json:"id"`
	Time time.Time `json:"time"`
	// PeerID, Code and Hash together identify a conflict.
	PeerID string            `json:"peer_id"`
	Code   string            `json:"code"`
	Hash   [sha256.Size]byte `json:"sha256"`

	NodeID   string `json:"node_id"`
	Kind     string `json:"kind"`
	Subject  string `json:"subject,omitempty"`
	Detail   string `json:"detail"`
	Evidence string `json:"evidence,omitempty"`
	// Quota, if set, names a separate quota. The conflict then counts only with those that
	// have the same peer, code and Quota, so that a flood of others cannot crowd it out.
	Quota string `json:"quota,omitempty"`
}

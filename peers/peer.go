package peers

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// A peer is a stored peer record together with its in-memory state. [Federation.mu] guards it.
type peer struct {
	storage.Peer
	// worker is nil unless one has been started.
	worker *worker

	// lastSerial is the serial number of the last handshake nonce that the peer has answered.
	lastSerial uint64
	// faults has the error codes for which a bad call in the peer's name has been recorded.
	faults map[refusal.Code]bool

	// cursor is a copy of the follower's cursor, and seen is the checkpoint in that cursor.
	cursor storage.Cursor
	seen   proof.Checkpoint
	// growth records when the follower first saw each size of the peer's log.
	growth growth
	// witnessed is the largest size of the peer's log that this node has cosigned since it
	// started.
	witnessed uint64
	// unverified is a checkpoint that the peer signed and this node refused to cosign. It waits
	// here until the follower takes it to check for a split view.
	unverified proof.Checkpoint

	lastContact             time.Time
	lastError, witnessError *client.PeerError
}

func (f *Federation) newPeer() *peer {
	id := make([]byte, 6)
	rand.Read(id)
	return &peer{Peer: storage.Peer{ID: hex.EncodeToString(id), Created: f.now()}}
}

func (p *peer) isWaiting() bool  { return p.Status == client.PeerPendingApproval }
func (p *peer) isRemoved() bool  { return p.Status == client.PeerRemoved }
func (p *peer) isApproved() bool { return p.Status != "" && !p.isWaiting() && !p.isRemoved() }

func (p *peer) is(nodeID string, key ed25519.PublicKey) bool {
	return p.NodeID == nodeID && bytes.Equal(p.Key, key)
}

// origin returns the name of the peer's log, or "" if none is known.
func (p *peer) origin() string { return syntax.KeyName(p.VKey) }

// fingerprint returns the fingerprint of the pinned key or, until a key is pinned, the
// fingerprint that the operator approved.
func (p *peer) fingerprint() string {
	if p.Key == nil {
		return p.Fingerprint
	}
	return edkey.Fingerprint(p.Key)
}

// hasFingerprint reports whether fingerprint identifies the peer. The approved fingerprint still
// counts after a rotation, so that an operator can repeat a command.
func (p *peer) hasFingerprint(fingerprint string) bool {
	return fingerprint == p.fingerprint() || fingerprint == p.Fingerprint
}

func (f *Federation) loadPeers(ctx context.Context) (peers []*peer, err error) {
	records, err := f.store.Peers(ctx)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(records, func(a, b storage.Peer) int { return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.ID, b.ID)) })
	for _, record := range records {
		p := &peer{Peer: record}
		if p.VKey != "" && !p.isWaiting() {
			if p.cursor, p.seen, err = f.loadCursor(ctx, p.VKey); err != nil {
				return nil, err
			}
			followed, err := f.followedSize(ctx, record)
			if err != nil {
				return nil, err
			}
			p.growth.restore(followed)
		}
		peers = append(peers, p)
	}
	return peers, nil
}

// loadCursor returns the stored position in a log, and its checkpoint. For a log that has not
// been followed before, it returns the start.
func (f *Federation) loadCursor(ctx context.Context, vkey string) (storage.Cursor, proof.Checkpoint, error) {
	cursor, err := f.store.Cursor(ctx, vkey)
	if errors.Is(err, storage.ErrNotFound) {
		return storage.Cursor{VKey: vkey}, proof.Checkpoint{}, nil
	}
	if err != nil {
		return cursor, proof.Checkpoint{}, err
	}
	seen, err := storedCheckpoint(vkey, cursor.Checkpoint)
	return cursor, seen, err
}

func storedCheckpoint(vkey, note string) (proof.Checkpoint, error) {
	verifier, err := proof.NewVerifier(vkey)
	if err != nil {
		return proof.Checkpoint{}, err
	}
	c, err := verifier.Checkpoint([]byte(note))
	if err != nil {
		// The cause is not wrapped, because its code would blame a peer for this node's own
		// fault.
		return c, errors.New("a stored checkpoint is damaged; restore the journal from a backup: " + err.Error())
	}
	return c, nil
}

// The methods below need f.mu to be held.

func (f *Federation) find(match func(*peer) bool) *peer {
	if i := slices.IndexFunc(f.peers, match); i >= 0 {
		return f.peers[i]
	}
	return nil
}

func (f *Federation) byID(id string) (*peer, error) {
	if p := f.find(func(p *peer) bool { return p.ID == id }); p != nil {
		return p, nil
	}
	return nil, refusal.NotFound.Errorf("peer_id: no peer has this id")
}

// approved returns the one approved peer with this node id, or nil.
func (f *Federation) approved(nodeID string) *peer {
	return f.find(func(p *peer) bool { return p.isApproved() && p.NodeID == nodeID && nodeID != "" })
}

// save writes a change to the store, and applies it in memory only if that succeeds. A new peer
// is added to the list.
func (f *Federation) save(ctx context.Context, p *peer, change func(*storage.Peer)) error {
	record := p.Peer
	change(&record)
	if reflect.DeepEqual(record, p.Peer) {
		return nil
	}
	if err := f.store.PutPeer(ctx, record); err != nil {
		return err
	}
	if record.Status != p.Status {
		f.logger.Info("a peer's status changed", "peer", record.ID, "node_id", record.NodeID, "status", record.Status, "reason", record.Reason)
	}
	p.Peer = record
	if !slices.Contains(f.peers, p) {
		f.peers = append(f.peers, p)
	}
	return nil
}

func (f *Federation) forget(ctx context.Context, match func(*peer) bool) error {
	for p := f.find(match); p != nil; p = f.find(match) {
		if err := f.store.DeletePeer(ctx, p.ID); err != nil {
			return err
		}
		f.peers = slices.DeleteFunc(f.peers, func(other *peer) bool { return other == p })
	}
	return nil
}

// claim makes p the only record of a node that is about to be approved. It never displaces
// another approved peer, because anyone can claim a node id.
func (f *Federation) claim(ctx context.Context, p *peer, nodeID string) error {
	if nodeID == f.self.ID {
		return refusal.InvalidRequest.Errorf("url: the node there has this node's own id")
	}
	if other := f.approved(nodeID); other != nil && other != p {
		return refusal.AlreadyRegistered.Errorf(
			"peer %s has the node id %.200q under another key; to replace it, remove it first", other.ID, nodeID)
	}
	return f.forget(ctx, func(other *peer) bool { return other != p && other.NodeID == nodeID })
}

func (f *Federation) describe(p *peer) client.Peer {
	size := max(p.seen.Size, p.witnessed)
	d := client.Peer{
		ID: p.ID, NodeID: p.NodeID, URL: p.URL, Status: p.Status, Reason: p.Reason, Unlogged: p.Unlogged,
		Fingerprint: p.fingerprint(), VKey: p.VKey, WitnessVKey: p.WitnessVKey, Allow: slices.Clone(p.Allow), Scopes: slices.Clone(p.Scopes),
		LogSize: size, Behind: size - p.cursor.Next, Refused: p.cursor.Refused, Cosigned: f.cosignatures.newest(p.WitnessVKey),
		FollowRetirements: p.FollowRetirements, LastContact: p.lastContact,
	}
	if !p.Established.IsZero() {
		d.Established = new(p.Established)
	}
	if p.lastError != nil {
		d.LastError = new(*p.lastError)
	} else if f.relayer != nil && p.Failing != "" {
		d.LastError = &client.PeerError{Code: p.Failing, Ongoing: true}
	}
	if p.witnessError != nil {
		d.WitnessError = new(*p.witnessError)
	}
	return d
}

// isWitness reports whether vkey is the witness key of an approved peer or of an external
// witness. Only their cosignatures are kept.
func (f *Federation) isWitness(vkey string) bool {
	return f.find(func(p *peer) bool { return p.isApproved() && p.WitnessVKey == vkey }) != nil ||
		slices.Contains(f.cfg.Node.Policy().Witnesses(), vkey)
}

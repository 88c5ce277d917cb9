package client

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/wire"
)

// The statuses of a [Peer].
const (
	// PeerPendingApproval has called, and waits for this node's operator.
	PeerPendingApproval = "pending_approval"
	// PeerPendingRemote is approved here, and has yet to be reached or to approve.
	PeerPendingRemote = "pending_remote"
	// PeerActive is approved on both sides and has passed the handshake.
	PeerActive = "active"
	// PeerRejected failed the last handshake, or refuses this node.
	PeerRejected = "rejected"
	// PeerRemoved was removed by this node's operator.
	PeerRemoved = "removed"
	// PeerForked has signed two histories.
	PeerForked = "forked"
)

// A Peer is another node, as the node at the other end describes it.
type Peer struct {
	ID string `json:"peer_id"`
	// NodeID is empty until the peer has first been reached.
	NodeID string `json:"node_id"`
	URL    string `json:"node_url"`
	Status string `json:"status"`
	// Reason says why Status is not [PeerActive].
	Reason string `json:"reason,omitempty"`
	// Unlogged marks a node with no Merkle log, which cannot be followed.
	Unlogged bool `json:"unlogged"`
	// Established is when it was admitted, or nil.
	Established *time.Time `json:"established_at"`

	// Fingerprint is that of its pinned key, which follows its rotations.
	Fingerprint string   `json:"fingerprint"`
	VKey        string   `json:"vkey,omitempty"`
	WitnessVKey string   `json:"witness_vkey,omitempty"`
	Allow       []string `json:"allow"`
	Scopes      []string `json:"allowed_scopes"`
	// FollowRetirements is the setting of that name in [PeerRequest].
	FollowRetirements bool `json:"follow_retirements"`

	// LogSize is the largest that its log is known to have had. Behind is how many
	// of those entries the node has yet to read, and Refused how many it refused.
	LogSize uint64 `json:"log_size"`
	Behind  uint64 `json:"behind"`
	Refused uint64 `json:"refused"`
	// Disputes is how many are open with it, and Withheld how many entities of the manifests
	// that it brought are not granted. Only [Client.Peers] sets them.
	Disputes int `json:"disputes"`
	Withheld int `json:"withheld"`
	// Cosigned is the size of the newest checkpoint that it has cosigned for the node.
	Cosigned uint64 `json:"cosigned_size"`

	// The rest covers only the time since the node started.
	LastContact time.Time  `json:"last_contact,omitzero"`
	LastError   *PeerError `json:"last_error,omitzero"`
	// WitnessError is why it does not cosign at present.
	WitnessError *PeerError `json:"witness_error,omitzero"`
}

// A PeerError is a failure in dealing with a peer.
type PeerError struct {
	Time   time.Time `json:"time"`
	Code   string    `json:"code"`
	Detail string    `json:"detail"`
	// Ongoing means that nothing has succeeded since.
	Ongoing bool `json:"ongoing"`
}

// A PeerRequest is an operator's approval of a node.
type PeerRequest struct {
	URL string `json:"url"`
	// Fingerprint must come from the node's operator, by a way that is trusted.
	Fingerprint string `json:"fingerprint"`
	// Allow lists the URI prefixes that the peer may bring in; "*" is all. Nil
	// keeps the list of a peer that has one.
	Allow []string `json:"allow,omitzero"`
	// FollowRetirements, if true, retires an authority here as soon as the peer retires
	// it, if it came from that peer alone. Nil keeps the peer's setting, at first false.
	FollowRetirements *bool `json:"follow_retirements,omitzero"`
	// Token is for a Stigmem node that demands one. It is never stored.
	Token string `json:"token,omitempty"`
}

// ProbePeer has the node ask what is at a URL. The NodeID, Fingerprint and
// Unlogged of the result are the word of whoever answered.
func (c *Client) ProbePeer(ctx context.Context, url string) (Peer, error) {
	return post[Peer](ctx, c, wire.PathProbe, wire.Probe{URL: url})
}

// AddPeer approves a node, or changes the terms of a peer, and returns its
// state after a first attempt at the handshake.
func (c *Client) AddPeer(ctx context.Context, r PeerRequest) (Peer, error) {
	return post[Peer](ctx, c, wire.PathAdminPeers, r)
}

// ApprovePeer is [Client.AddPeer] for a node that is listed already.
func (c *Client) ApprovePeer(ctx context.Context, id, fingerprint string, allow []string) (Peer, error) {
	return c.ApprovePeerWith(ctx, id, PeerRequest{Fingerprint: fingerprint, Allow: allow})
}

// ApprovePeerWith is [Client.ApprovePeer] with all the terms of r. It does not use
// r.URL or r.Token.
func (c *Client) ApprovePeerWith(ctx context.Context, id string, r PeerRequest) (Peer, error) {
	approval := wire.Approval{Fingerprint: r.Fingerprint, Allow: r.Allow, FollowRetirements: r.FollowRetirements}
	return post[Peer](ctx, c, wire.PathPeer+url.PathEscape(id)+"/approve", approval)
}

// RemovePeer ends all traffic to a peer. What it has brought in stays.
func (c *Client) RemovePeer(ctx context.Context, id string) (Peer, error) {
	return administer[Peer](ctx, c, http.MethodDelete, wire.PathAdminPeer+url.PathEscape(id), nil)
}

// Peers returns the node's peers, oldest first.
func (c *Client) Peers(ctx context.Context) ([]Peer, error) {
	list, err := administer[wire.Peers[Peer]](ctx, c, http.MethodGet, wire.PathPeers, nil)
	return list.Peers, err
}

// PullManifest has the node take the manifest for entity from an unlogged
// peer, and returns the node's current one. token is as in [PeerRequest].
func (c *Client) PullManifest(ctx context.Context, id, entity, token string) (Record, error) {
	body, err := ijson.Marshal(wire.Pull{Entity: entity, Token: token})
	if err != nil {
		return Record{}, err
	}
	return c.current(ctx, c.authorized(http.MethodPost, wire.PathAdminPeer+url.PathEscape(id)+"/pull", body), entity)
}

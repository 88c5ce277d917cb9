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
	// PeerPendingApproval means that the peer has asked to federate, and waits for this node's
	// operator to approve.
	PeerPendingApproval = "pending_approval"
	// PeerPendingRemote means that the peer is approved here, but has not been reached or has not
	// approved this node yet.
	PeerPendingRemote = "pending_remote"
	// PeerActive means that both operators have approved and the handshake has succeeded.
	PeerActive = "active"
	// PeerRejected means that the peer failed the last handshake, or refuses this node.
	PeerRejected = "rejected"
	// PeerRemoved means that this node's operator has removed the peer.
	PeerRemoved = "removed"
	// PeerForked means that the peer has signed two inconsistent versions of its log.
	PeerForked = "forked"
)

// A Peer is another node that the client's node federates with, as the client's node describes it.
// It is not verified.
type Peer struct {
	ID string `json:"peer_id"`
	// NodeID is empty until the peer has first been reached.
	NodeID string `json:"node_id"`
	URL    string `json:"node_url"`
	Status string `json:"status"`
	// Reason says why Status is not [PeerActive].
	Reason string `json:"reason,omitempty"`
	// Unlogged marks a node that has no transparency log. Its manifests are not replicated
	// automatically: see [Client.PullManifest].
	Unlogged bool `json:"unlogged"`
	// Established is when the peer was admitted, or nil.
	Established *time.Time `json:"established_at"`

	// Fingerprint identifies the peer's pinned identity key. The pin follows the peer's key
	// rotations.
	Fingerprint string   `json:"fingerprint"`
	VKey        string   `json:"vkey,omitempty"`
	WitnessVKey string   `json:"witness_vkey,omitempty"`
	Allow       []string `json:"allow"`
	Scopes      []string `json:"allowed_scopes"`
	// FollowRetirements is the setting of that name in [PeerRequest].
	FollowRetirements bool `json:"follow_retirements"`

	// LogSize is the largest known size of the peer's log. Behind is how many of those entries the
	// node has not read yet, and Refused is how many it refused.
	LogSize uint64 `json:"log_size"`
	Behind  uint64 `json:"behind"`
	Refused uint64 `json:"refused"`
	// Disputes is the number of open disputes with the peer. Withheld is the number of entities that
	// the node did not grant to manifests from the peer. Only [Client.Peers] sets them.
	Disputes int `json:"disputes"`
	Withheld int `json:"withheld"`
	// Cosigned is the size of the node's newest checkpoint that the peer has cosigned.
	Cosigned uint64 `json:"cosigned_size"`

	// The remaining fields cover only the time since the node started.
	LastContact time.Time  `json:"last_contact,omitzero"`
	LastError   *PeerError `json:"last_error,omitzero"`
	// WitnessError says why the peer is not cosigning the node's checkpoints.
	WitnessError *PeerError `json:"witness_error,omitzero"`
}

// A PeerError is a failure in the node's communication with a peer.
type PeerError struct {
	Time   time.Time `json:"time"`
	Code   string    `json:"code"`
	Detail string    `json:"detail"`
	// Ongoing means that nothing has succeeded since.
	Ongoing bool `json:"ongoing"`
}

// A PeerRequest is an operator's approval of another node as a peer.
type PeerRequest struct {
	URL string `json:"url"`
	// Fingerprint identifies the peer's identity key. Get it from the peer's operator over a channel
	// that you trust.
	Fingerprint string `json:"fingerprint"`
	// Allow lists the URI prefixes that the node accepts from the peer; "*" allows every URI. Nil
	// keeps an existing peer's list.
	Allow []string `json:"allow,omitzero"`
	// FollowRetirements, if true, makes the node retire an authority as soon as the peer does,
	// provided that the authority came from that peer alone. Nil keeps the current setting, which is
	// false for a new peer.
	FollowRetirements *bool `json:"follow_retirements,omitzero"`
	// Token is a bearer token for a Stigmem node that requires one. The node never stores it.
	Token string `json:"token,omitempty"`
}

// ProbePeer makes the node fetch the description of the node at url. The NodeID, Fingerprint and
// Unlogged of the result are not verified: they come from whoever answered. It needs an admin
// token.
func (c *Client) ProbePeer(ctx context.Context, url string) (Peer, error) {
	return post[Peer](ctx, c, wire.PathProbe, wire.Probe{URL: url})
}

// AddPeer approves a node as a peer, or changes the policy of an existing peer. It returns the
// peer's state after a first attempt at the handshake. It needs an admin token.
func (c *Client) AddPeer(ctx context.Context, r PeerRequest) (Peer, error) {
	return post[Peer](ctx, c, wire.PathAdminPeers, r)
}

// ApprovePeer is like [Client.AddPeer], for a node that [Client.Peers] already lists under this id.
func (c *Client) ApprovePeer(ctx context.Context, id, fingerprint string, allow []string) (Peer, error) {
	return c.ApprovePeerWith(ctx, id, PeerRequest{Fingerprint: fingerprint, Allow: allow})
}

// ApprovePeerWith is like [Client.ApprovePeer], but takes all the settings of r except r.URL and
// r.Token.
func (c *Client) ApprovePeerWith(ctx context.Context, id string, r PeerRequest) (Peer, error) {
	approval := wire.Approval{Fingerprint: r.Fingerprint, Allow: r.Allow, FollowRetirements: r.FollowRetirements}
	return post[Peer](ctx, c, wire.PathPeer+url.PathEscape(id)+"/approve", approval)
}

// RemovePeer stops all traffic to a peer. What the node has replicated from it stays. It needs an
// admin token.
func (c *Client) RemovePeer(ctx context.Context, id string) (Peer, error) {
	return administer[Peer](ctx, c, http.MethodDelete, wire.PathAdminPeer+url.PathEscape(id), nil)
}

// Peers returns the node's peers, oldest first. The list is not verified. It needs an admin token.
func (c *Client) Peers(ctx context.Context) ([]Peer, error) {
	list, err := administer[wire.Peers[Peer]](ctx, c, http.MethodGet, wire.PathPeers, nil)
	return list.Peers, err
}

// PullManifest makes the node fetch the manifest for entity from a peer that has no log (see
// [Peer.Unlogged]). It returns the manifest that the node then serves for entity, with a verified
// inclusion proof. token is as in [PeerRequest]. It needs an admin token.
func (c *Client) PullManifest(ctx context.Context, id, entity, token string) (Record, error) {
	body, err := ijson.Marshal(wire.Pull{Entity: entity, Token: token})
	if err != nil {
		return Record{}, err
	}
	return c.current(ctx, c.authorized(http.MethodPost, wire.PathAdminPeer+url.PathEscape(id)+"/pull", body), entity)
}

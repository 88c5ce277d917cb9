// Package client is the first import path of the Go client. Every name in it is an alias,
// so values can be passed freely between this package and its successors.
//
// Deprecated: use [github.com/fednode/fednode/client], which links far fewer modules, or
// [github.com/fednode/fednode/client/umclient] for the Universal Manifest methods.
package client

import (
	"crypto/sha256"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/manifest/universal/receipt"
	"github.com/fednode/fednode/tlog/proof"
)

//revive:disable:exported // each name is documented where it is defined

// These types are documented in package umclient.
type (
	Client     = umclient.Client
	Evaluation = umclient.Evaluation
)

// These types are documented in package client.
type (
	Amendment      = client.Amendment
	Answer         = client.Answer
	Authorities    = client.Authorities
	Config         = client.Config
	Conflict       = client.Conflict
	ConflictFilter = client.ConflictFilter
	Cosigned       = client.Cosigned
	Currency       = client.Currency
	Cursor         = client.Cursor
	Event          = client.Event
	Node           = client.Node
	Note           = client.Note
	Page           = client.Page
	PassportRecord = client.PassportRecord
	Peer           = client.Peer
	PeerError      = client.PeerError
	PeerRequest    = client.PeerRequest
	PeerStatus     = client.PeerStatus
	Record         = client.Record
	Status         = client.Status
	StatusRecord   = client.StatusRecord
	Step           = client.Step
	Token          = client.Token
	WitnessStatus  = client.WitnessStatus
)

// The statuses of a [Peer].
const (
	PeerPendingApproval = client.PeerPendingApproval
	PeerPendingRemote   = client.PeerPendingRemote
	PeerActive          = client.PeerActive
	PeerRejected        = client.PeerRejected
	PeerRemoved         = client.PeerRemoved
	PeerForked          = client.PeerForked
)

// These errors are documented in package client.
var (
	ErrCosignatureStale = client.ErrCosignatureStale
	ErrKeyUnchained     = client.ErrKeyUnchained
	ErrLogKeyChanged    = client.ErrLogKeyChanged
	ErrLogShrank        = client.ErrLogShrank
	ErrNotFound         = client.ErrNotFound
	ErrNotWitnessedYet  = client.ErrNotWitnessedYet
	ErrRevoked          = client.ErrRevoked
	ErrStale            = client.ErrStale
)

// New returns a client. It makes no request.
func New(cfg Config) (*Client, error) { return umclient.New(cfg) }

// Code returns the stable code of a refusal, or "" for any other error.
func Code(err error) string { return client.Code(err) }

// CheckAnchor is [umclient.CheckAnchor].
func CheckAnchor(log *proof.Verifier) func(receipt.Anchor, [sha256.Size]byte) error {
	return umclient.CheckAnchor(log)
}

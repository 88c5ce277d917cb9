package client

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net/http"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest/universal/status"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/proof"
)

// A StatusRecord is a holder's statement that the log holds, and the proof. That
// no later one follows it is the node's word.
type StatusRecord struct {
	Statement *status.Statement
	// These are as in a [Record].
	Proof        []byte
	Inclusion    proof.Inclusion
	Cosignatures []proof.Cosignature
}

// SetStatus has the node log a statement, and is safe to repeat. Without a token
// it can only suspend or revoke a manifest that is registered.
func (c *Client) SetStatus(ctx context.Context, s *status.Statement) (StatusRecord, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return StatusRecord{}, err
	}
	reply, err := fetch.JSON[wire.Logged](ctx, c.site, c.authorized(http.MethodPost, wire.PathStatements, s.Bytes()))
	if err != nil {
		return StatusRecord{}, err
	}
	return x.verifyStatus(ctx, reply.Document, reply.Proof, func(got *status.Statement) bool {
		return got.ID() == s.ID() && got.Key().Equal(s.Key()) && got.State() == s.State()
	})
}

// ManifestStatus returns what signer has said of its Universal Manifest with this id.
func (c *Client) ManifestStatus(ctx context.Context, manifestID string, signer ed25519.PublicKey) (StatusRecord, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return StatusRecord{}, err
	}
	reply, err := fetch.JSON[wire.UMStatus](ctx, c.site, get(status.Ref("", manifestID, signer)+"&proof=1"))
	if err != nil {
		return StatusRecord{}, err
	}
	return x.verifyStatus(ctx, reply.Statement, reply.Proof, func(got *status.Statement) bool { return got.IsAbout(manifestID, signer) })
}

func (x exchange) verifyStatus(ctx context.Context, document []byte, proofText string, isWanted func(*status.Statement) bool) (r StatusRecord, err error) {
	in, event, err := x.verifyEvent(ctx, document, proofText)
	if err != nil {
		return r, err
	}
	logged, ok := event.(*rules.Status)
	if !ok || !isWanted(logged.Statement) {
		return r, refusal.BadReply.Errorf("the node's entry %d is not that statement", in.Index)
	}
	if r.Proof, r.Inclusion, r.Cosignatures, err = x.cosigned(ctx, in, []byte(proofText)); err != nil {
		return StatusRecord{}, err
	}
	r.Statement = logged.Statement
	return r, nil
}

// Statuses returns [Client.ManifestStatus] as a resolver for an evaluator.
func (c *Client) Statuses() status.Resolver { return statuses{c} }

type statuses struct{ client *Client }

func (s statuses) Status(ctx context.Context, q status.Query) status.Answer {
	if q.Key == nil {
		return status.Answer{}
	}
	switch r, err := s.client.ManifestStatus(ctx, q.ID, q.Key); {
	case errors.Is(err, ErrNotFound):
		return status.Answer{Reason: status.ReasonUnknown, Detail: "the node has no status for it"}
	case err != nil:
		return status.Answer{Reason: status.ReasonUnavailable, Detail: err.Error()}
	default:
		return status.Answer{State: r.Statement.State()}
	}
}

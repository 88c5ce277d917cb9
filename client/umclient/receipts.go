package umclient

import (
	"context"
	"crypto/sha256"
	"net/http"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/receipt"
	"github.com/fednode/fednode/manifest/universal/session"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

// DID returns the did:key of the node's identity key, as its log proves that.
func (c *Client) DID(ctx context.Context) (string, error) {
	node, err := c.Connect(ctx)
	if err != nil {
		return "", err
	}
	record, err := c.Resolve(ctx, node.ID)
	if err != nil {
		return "", err
	}
	key, err := did.FromKey(record.Manifest.Key().Public)
	return did.Base(key.ID), err
}

// An Evaluation asks the node for a signed receipt.
type Evaluation struct {
	// Manifest is text, which need not be JSON.
	Manifest []byte
	Context  universal.Context
	// Anchor has the receipt's hash logged.
	Anchor bool
	// Previous, if set, is the last receipt of a chain that this one is to continue.
	Previous []byte
}

// Evaluate returns the node's receipt, and what it says. Its signature and any
// anchor are verified. The evaluation itself is the node's word.
func (c *Client) Evaluate(ctx context.Context, e Evaluation) (signed []byte, link receipt.Link, err error) {
	manifest, err := text.Decode(e.Manifest)
	if err != nil {
		return nil, link, refusal.MalformedJSON.Wrap(err)
	}
	request, chain := wire.Evaluation{Manifest: ijson.String(string(manifest)), Anchor: e.Anchor}, [][]byte(nil)
	if request.Context, err = ijson.Marshal(e.Context); err == nil && e.Previous != nil {
		request.Previous, err = ijson.Canonical(e.Previous)
		chain = append(chain, e.Previous)
	}
	if err != nil {
		return nil, link, err
	}
	verifier := receipt.Verifier{Partial: e.Previous != nil}
	if verifier.Evaluator, err = c.DID(ctx); err != nil {
		return nil, link, err
	}
	log, err := c.logVerifier(ctx)
	if err != nil {
		return nil, link, err
	}
	verifier.CheckAnchor = CheckAnchor(log)
	if signed, err = post[ijson.Raw](ctx, c.site, wire.PathEvaluate, c.token, request); err != nil {
		return nil, link, err
	}
	links, err := verifier.Verify(ctx, append(chain, signed)...)
	if err != nil {
		return nil, link, refusal.BadReply.Errorf("the node's receipt: %s", err.Error())
	}
	if link = links[len(links)-1]; link.ManifestHash != receipt.HashOf(manifest) || e.Anchor && link.Anchor == nil {
		return nil, receipt.Link{}, refusal.BadReply.Errorf("the node's receipt is of another manifest, or lacks its anchor")
	}
	return signed, link, nil
}

// logVerifier returns a verifier for the log key that the client trusts.
func (c *Client) logVerifier(ctx context.Context) (*proof.Verifier, error) {
	node, err := c.Connect(ctx)
	if err != nil {
		return nil, err
	}
	return proof.NewVerifier(node.VKey)
}

// CheckAnchor returns the check, for a [receipt.Verifier], of anchors in one log.
// It makes no request.
func CheckAnchor(log *proof.Verifier) func(receipt.Anchor, [sha256.Size]byte) error {
	return func(a receipt.Anchor, hash [sha256.Size]byte) error {
		in, err := log.Anchor([]byte(a.InclusionProof), entry.ReceiptAnchored, hash)
		if err == nil && (a.LogID != log.Origin() || !a.AnchoredAt.Equal(in.Entry.Time)) {
			err = refusal.LeafMismatch.Errorf("logId or anchoredAt is not what the proof says")
		}
		return err
	}
}

// Exchange runs a bilateral session with the node, and needs no token.
func (c *Client) Exchange(ctx context.Context, p *session.Party) (session.Exchange, error) {
	responder, err := c.DID(ctx)
	if err != nil {
		return session.Exchange{}, err
	}
	return p.Initiate(ctx, responder, func(ctx context.Context, m session.Message) (session.Message, error) {
		return post[session.Message](ctx, c.site, wire.PathSessions, "", m)
	})
}

// post sends a message as JSON, with the token if there is one, and decodes the reply.
func post[T, M any](ctx context.Context, node fetch.Site, path, token string, message M) (reply T, err error) {
	body, err := ijson.Marshal(message)
	if err != nil {
		return reply, err
	}
	return fetch.JSON[T](ctx, node, fetch.Request{Method: http.MethodPost, Path: path, Body: body, Token: token})
}

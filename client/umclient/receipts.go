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

// DID returns the node's identity key as a did:key. It gets the key by resolving the node's id with
// [client.Client.Resolve].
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

// An Evaluation is a request that the node evaluate a Universal Manifest and sign a receipt.
type Evaluation struct {
	// Manifest is the text to evaluate. It does not have to be valid JSON.
	Manifest []byte
	Context  universal.Context
	// Anchor makes the node record the receipt's hash in its log.
	Anchor bool
	// Previous, if set, is the last receipt of the chain that the new receipt continues.
	Previous []byte
}

// Evaluate makes the node evaluate a Universal Manifest. It returns the signed receipt and its
// parsed form. It needs a token with at least the "evaluate" right.
//
// It verifies that the node's identity key signed the receipt, that the receipt is about
// e.Manifest, and any anchor as [CheckAnchor] does. It does not repeat the evaluation, so the
// outcome in the receipt is not verified.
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
		return nil, receipt.Link{}, refusal.BadReply.Errorf("the node's receipt is for another manifest, or has no anchor")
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

// CheckAnchor returns a function for [receipt.Verifier.CheckAnchor] that verifies a receipt's
// inclusion proof against one log key. The function works offline, so it checks neither
// cosignatures nor consistency with other checkpoints.
func CheckAnchor(log *proof.Verifier) func(receipt.Anchor, [sha256.Size]byte) error {
	return func(a receipt.Anchor, hash [sha256.Size]byte) error {
		in, err := log.Anchor([]byte(a.InclusionProof), entry.ReceiptAnchored, hash)
		if err == nil && (a.LogID != log.Origin() || !a.AnchoredAt.Equal(in.Entry.Time)) {
			err = refusal.LeafMismatch.Errorf("logId or anchoredAt is not what the proof says")
		}
		return err
	}
}

// Exchange runs a bilateral session, in which p and the node evaluate each other's Universal
// Manifests. The node must answer as the identity that [Client.DID] returns. It needs no token. The
// session completes even if the node rejects p's manifest, so check the result's Verdict.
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

package client

import (
	"context"
	"fmt"
	"net/http"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/proof"
)

// An Amendment is a revocation or a retirement that the log holds, and the proof.
type Amendment struct {
	// One of Revocation and Retirement is set.
	Revocation *manifest.Revocation
	Retirement *rules.Retirement
	// Proof, Inclusion and Cosignatures are as in a [Record].
	Proof        []byte
	Inclusion    proof.Inclusion
	Cosignatures []proof.Cosignature
	// Unlinked is as in a [Step], and is set only in a history.
	Unlinked error

	event rules.Event
}

// Revoke has the node revoke a key, and needs no token. It is safe to repeat.
// If the key was revoked before, it returns that earlier revocation.
func (c *Client) Revoke(ctx context.Context, r *manifest.Revocation) (Amendment, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Amendment{}, err
	}
	reply, err := fetch.JSON[wire.Logged](ctx, c.site, fetch.Request{Method: http.MethodPost, Path: wire.PathRevocations, Body: r.Bytes()})
	if err != nil {
		return Amendment{}, err
	}
	a, err := x.verifyAmendment(ctx, reply.Document, reply.Proof)
	if got := a.Revocation; err == nil && (got == nil || !isSameKey(got, r)) {
		return Amendment{}, refusal.BadReply.Errorf("the node's entry %d does not revoke that key", a.Inclusion.Index)
	}
	return a, err
}

func isSameKey(a, b *manifest.Revocation) bool {
	return a.EntityURI() == b.EntityURI() && (a.KeyID() == b.KeyID() || a.Key().Public != nil && a.Key().Public.Equal(b.Key().Public))
}

// Retire has the node end the authority whose last manifest is m, and free its
// entities. That binds only this node, and cannot be undone.
func (c *Client) Retire(ctx context.Context, m *manifest.Manifest, reason string) (Amendment, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Amendment{}, err
	}
	reply, err := post[wire.Logged](ctx, c, wire.PathRetirements, wire.Retirement{EntityURI: m.EntityURI(), Manifest: fmt.Sprintf("%x", m.Hash()), Reason: reason})
	if err != nil {
		return Amendment{}, err
	}
	a, err := x.verifyAmendment(ctx, reply.Document, reply.Proof)
	if got := a.Retirement; err == nil && (got == nil || got.EntityURI != m.EntityURI() || got.Manifest != m.Hash()) {
		return Amendment{}, refusal.BadReply.Errorf("the node's entry %d does not retire that authority", a.Inclusion.Index)
	}
	return a, err
}

func (x exchange) verifyAmendment(ctx context.Context, document []byte, proofText string) (a Amendment, err error) {
	var in proof.Inclusion
	if in, a.event, err = x.verifyEvent(ctx, document, proofText); err != nil {
		return Amendment{}, err
	}
	switch event := a.event.(type) {
	case *rules.Revocation:
		a.Revocation = event.Revocation
	case *rules.Retirement:
		a.Retirement = event
	}
	if a.Proof, a.Inclusion, a.Cosignatures, err = x.cosigned(ctx, in, []byte(proofText)); err != nil {
		return Amendment{}, err
	}
	return a, nil
}

// verifyEvent checks the proof of an entry that is not a manifest's.
func (x exchange) verifyEvent(ctx context.Context, document []byte, proofText string) (proof.Inclusion, rules.Event, error) {
	in, err := x.verifier.Entry([]byte(proofText))
	if err != nil {
		return in, nil, fmt.Errorf("the node's proof: %w", err)
	}
	if err := x.accept(ctx, in.Checkpoint); err != nil {
		return in, nil, err
	}
	event, err := rules.Read(in.Entry, document, manifest.Policy{})
	if err != nil {
		return in, nil, refusal.BadReply.Errorf("the node's entry %d: %w", in.Index, err)
	}
	return in, event, nil
}

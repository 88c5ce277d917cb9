// Package universal evaluates and issues Universal Manifests, versions 0.3 and
// 0.4, with the Tier-1 binding profile. It needs no node.
//
// An [Evaluator] takes a manifest through six stages, each in the files that
// bear its number, and returns a [Receipt] of what it did:
//
//  1. Arrive: read the document, within limits.
//  2. Verify: signature, freshness and status; then what binds it to a holder.
//  3. Project: keep the facets that were asked for.
//  4. Consent: check each facet's consents and floors, and only then decrypt it.
//  5. Compose: decide the outcome.
//  6. Receipt.
//
// What was not verified is never reported as verified, and grants nothing. No
// JSON-LD context is fetched or expanded: members mean what the version says.
//
// A holder starts from [NewDraft] or [ParseDraft], and ends with [Draft.Sign].
package universal

import (
	"context"
	"crypto/ecdh"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// MaxSize is that of a manifest in UTF-8.
const MaxSize = shape.MaxSize

// An Evaluator is safe for concurrent use. Its zero value works offline.
type Evaluator struct {
	// Now is the clock, unless a [Context] has a time. The default is time.Now.
	Now func() time.Time
	// Keys resolves what did:key and did:jwk do not. It may be nil.
	Keys did.Resolver
	// Status may be nil, which leaves revocation unchecked.
	Status StatusResolver
	// DecryptionKeys open encrypted facets: see [DecryptionKey].
	DecryptionKeys []*ecdh.PrivateKey
}

// A Result is a receipt, and what the evaluator may act on. A receipt is for
// passing on, so it holds none of a manifest's content.
type Result struct {
	Receipt Receipt
	// Subject is the manifest's, unless that was rejected.
	Subject string
	// Entities has the JSON of each processed facet that has one, by facet id.
	Entities map[string][]byte
	// Attributes has, for each verified claim by its ClaimRef, the JSON of what
	// the issuer has signed. A claim's own members are only the holder's word.
	Attributes map[string][]byte
}

// Evaluate returns a receipt for any input.
func (e *Evaluator) Evaluate(ctx context.Context, manifest []byte, c Context) Result {
	x := e.begin(ctx, c)
	err := x.arrive(manifest)
	if err == nil {
		err = x.verify()
	}
	if err == nil {
		x.consent(x.project())
		err = x.compose()
	}
	return x.finish(err)
}

// Validate checks a manifest's structure and signature. It does not ask
// whether the manifest is fresh, and makes no receipt.
func (e *Evaluator) Validate(ctx context.Context, manifest []byte) error {
	x := e.begin(ctx, Context{})
	if err := x.arrive(manifest); err != nil {
		return err
	}
	if err := x.verifySignature(); err != nil {
		return err
	}
	return checkLifespan(x.m)
}

// An evaluation is one manifest on its way through the stages.
type evaluation struct {
	ctx       context.Context
	evaluator *Evaluator
	context   Context
	now       time.Time
	keys      keyring

	m *shape.Manifest
	// signer is the key that verified the manifest.
	signer ed25519.PublicKey
	// presence is what the liveness attestation has proved.
	presence presence
	// windows has, by consent id, why each unlock window is closed, or nil.
	windows map[string]error
	// These count what a manifest may cause only so much of.
	statusChecks, unwraps int

	Result
}

func (e *Evaluator) begin(ctx context.Context, c Context) *evaluation {
	now := c.Now
	if now.IsZero() && e.Now != nil {
		now = e.Now()
	} else if now.IsZero() {
		now = time.Now()
	}
	return &evaluation{ctx: ctx, evaluator: e, context: c, now: now, keys: keyring{ctx: ctx, resolver: e.Keys, now: now}, Result: Result{Receipt: blankReceipt()}}
}

func (x *evaluation) warn(reason Reason, format string, args ...any) {
	x.Receipt.Warnings = append(x.Receipt.Warnings, Warning{reason, fmt.Sprintf(format, args...)})
}

// leave records something that is there, and was not acted on.
func (x *evaluation) leave(kind, itsType, id string) {
	x.Receipt.UnprocessedEntries = append(x.Receipt.UnprocessedEntries, UnprocessedEntry{kind, itsType, id})
}

// explain returns err as a receipt has it, under fallback if it has no reason.
func explain(err error, fallback Reason) Explanation {
	if err == nil {
		return Explanation{}
	}
	if w, ok := errors.AsType[Warning](err); ok {
		fallback = w.Code
	}
	return Explanation{fallback, err.Error()}
}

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
	"github.com/fednode/fednode/manifest/universal/status"
)

// MaxSize is the size limit of a manifest, in bytes of UTF-8.
const MaxSize = shape.MaxSize

// An Evaluator checks Universal Manifests. It is safe for concurrent use. Its
// zero value works offline.
type Evaluator struct {
	// Now is the clock, unless a [Context] has a time. The default is time.Now.
	Now func() time.Time
	// Keys resolves identifiers other than did:key and did:jwk. It may be nil.
	Keys did.Resolver
	// Status reports whether a manifest or a credential is revoked. If it is nil,
	// revocation is not checked.
	Status status.Resolver
	// DecryptionKeys decrypt encrypted facets: see [DecryptionKey].
	DecryptionKeys []*ecdh.PrivateKey
}

// A Result is a receipt, together with the data that the caller may act on. The
// receipt is meant to be passed on, so it contains none of the manifest's
// content.
type Result struct {
	Receipt Receipt
	// Subject is the manifest's subject. It is empty if the manifest was
	// rejected.
	Subject string
	// Entities maps the ID of each processed facet to the JSON of its entity, if
	// it has one.
	Entities map[string][]byte
	// Attributes maps the ClaimRef of each verified claim to the JSON that its
	// issuer has signed. Use this, and not the claim's own members, which the
	// holder wrote.
	Attributes map[string][]byte
}

// Evaluate checks a manifest. It never fails: any input gets a receipt, whose
// Outcome says whether it was accepted.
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

// Validate checks only a manifest's structure and signature. It does not check
// whether the manifest has expired, and makes no receipt.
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
	// windows caches, by consent ID, why each unlock window is closed. The error
	// is nil for an open window.
	windows map[string]error
	// These count the work that maxStatusChecks and maxUnwraps limit.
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
	return &evaluation{
		ctx: ctx, evaluator: e, context: c, now: now,
		keys: keyring{ctx: ctx, resolver: e.Keys, now: now}, Result: Result{Receipt: blankReceipt()},
	}
}

func (x *evaluation) warn(reason Reason, format string, args ...any) {
	x.Receipt.Warnings = append(x.Receipt.Warnings, Warning{reason, fmt.Sprintf(format, args...)})
}

// noteUnprocessed records in the receipt an entry of the manifest that was not
// acted on.
func (x *evaluation) noteUnprocessed(kind, itsType, id string) {
	x.Receipt.UnprocessedEntries = append(x.Receipt.UnprocessedEntries, UnprocessedEntry{kind, itsType, id})
}

// explain converts err to an Explanation. It uses the reason fallback unless
// err has its own.
func explain(err error, fallback Reason) Explanation {
	if err == nil {
		return Explanation{}
	}
	if w, ok := errors.AsType[Warning](err); ok {
		fallback = w.Code
	}
	return Explanation{fallback, err.Error()}
}

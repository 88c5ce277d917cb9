package session

import (
	"context"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
)

// A Party is one side of any number of sessions. It is safe for concurrent use.
type Party struct {
	// Self signs the party's manifest and receipts. Its ID is the manifest's
	// subject.
	Self receipt.Evaluator
	// Draft is the manifest that the party presents. Terms can supply further
	// keys or a new lifetime for signing it.
	Draft universal.Draft
	Terms universal.Terms

	// Evaluator evaluates the other party's manifest, and supplies the clock. The
	// session overrides the challenge and audience in Context, and always
	// requires the manifest to be signed by its subject. If Context has a
	// RequiredSubject, sessions with anyone else are refused.
	Evaluator universal.Evaluator
	Context   universal.Context
}

func (p *Party) now() time.Time {
	if p.Evaluator.Now != nil {
		return p.Evaluator.Now()
	}
	return time.Now()
}

func (p *Party) admit(other string) error {
	if want := p.Context.RequiredSubject; want != "" && want != other {
		return refusal.SessionInvalid.Errorf("session.participants: %.200q is not the context's requiredSubject", other)
	}
	return nil
}

func (p *Party) present(challenge, audience string) ([]byte, error) {
	t := p.Terms
	t.Key, t.Ref, t.Now, t.Challenge, t.Audience = p.Self.Key, p.Self.KeyRef, p.now().Truncate(time.Second), challenge, audience
	return p.Draft.Sign(t)
}

// evaluate evaluates the other party's manifest and signs the receipt. It
// requires the higher of the two parties' trust tiers (section 6.4.6).
func (p *Party) evaluate(ctx context.Context, s Session, manifest []byte, challenge, other string) (universal.Result, []byte, error) {
	c := p.Context
	c.Now, c.VerifierChallenge, c.VerifierAudience = time.Time{}, challenge, p.Self.ID
	c.RequiredSubject, c.RequireAuthorizedSigner = other, true
	c.RequiredTrustTier = max(c.RequiredTrustTier, p.Draft.RequiredTrustTier())
	result := p.Evaluator.Evaluate(ctx, manifest, c)
	chain, err := receipt.Open(p.Self, s.Name(), p.now())
	if err != nil {
		return result, nil, err
	}
	signed, err := chain.Append(receipt.Entry{Receipt: result.Receipt, Manifest: manifest, ExchangeID: s.ExchangeID}, p.now())
	return result, signed, err
}

// checkReceipt verifies that data is a receipt that other signed in this
// session, for the manifest whose hash is shown.
func (p *Party) checkReceipt(ctx context.Context, s Session, data []byte, other, shown string) (receipt.Link, error) {
	links, err := receipt.Verifier{Evaluator: other, Keys: p.Evaluator.Keys}.Verify(ctx, data)
	switch {
	case err != nil:
	case links[0].ChainID != s.Name() || links[0].ExchangeID != s.ExchangeID:
		err = errors.New("it belongs to another session")
	case links[0].ManifestHash != shown:
		err = errors.New("manifestHash: does not match the manifest that was presented")
	default:
		return links[0], nil
	}
	return receipt.Link{}, refusal.SessionInvalid.Errorf("receipt: %s", err.Error())
}

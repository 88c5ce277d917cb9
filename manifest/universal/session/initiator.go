package session

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
)

// A Transport delivers a message to the responder, and returns its answer.
type Transport func(context.Context, Message) (Message, error)

// ErrRejected means that the initiator rejected the responder's manifest, and
// so did not present its own.
var ErrRejected = errors.New("the responder's manifest is rejected, so nothing was presented to it")

// An Exchange is the initiator's record of a session. After an error, it has
// what was exchanged up to that point.
type Exchange struct {
	Session Session
	// Result is the initiator's evaluation of the responder's manifest, and Own
	// is the signed receipt of that evaluation.
	Result universal.Result
	Own    []byte
	// Theirs is the responder's receipt, which has been verified, and Verdict is
	// its content.
	Theirs  []byte
	Verdict receipt.Link
}

// Initiate runs a session with the party whose DID is responder. The session
// completes even if the responder rejects this party's manifest, so check
// [Exchange.Verdict].
func (p *Party) Initiate(ctx context.Context, responder string, send Transport) (x Exchange, err error) {
	if err := p.admit(responder); err != nil {
		return x, err
	}
	now := p.now().UTC().Truncate(time.Second)
	x.Session = Session{
		Type: sessionType, ID: newID("session"), ExchangeID: newID("exchange"), InitiatedAt: now, ExpiresAt: now.Add(life),
		Participants: [2]Participant{{p.Self.ID, "initiator"}, {responder, "responder"}},
	}
	step := func(to State, m Message) (reply Message, err error) {
		if m.Session, err = x.Session.Advance(to, p.now()); err != nil {
			return reply, err
		}
		if reply, err = send(ctx, m); err != nil {
			return reply, err
		}
		if reply.Session.Name() != m.Session.Name() || reply.Session.State != to {
			return reply, refusal.SessionInvalid.Errorf("the responder answers for another session, or another state")
		}
		x.Session, err = x.Session.Advance(to, p.now())
		return reply, err
	}

	opening, err := step(Initiated, Message{})
	if err != nil {
		return x, err
	}
	if x.Result, x.Own, err = p.evaluate(ctx, x.Session, opening.Manifest, x.Session.Name(), responder); err != nil {
		return x, err
	}
	if x.Result.Receipt.Outcome == universal.Rejected {
		return x, ErrRejected
	}
	if !strings.HasPrefix(opening.Challenge, x.Session.ExchangeID) {
		return x, refusal.SessionInvalid.Errorf("challenge: does not start with the exchangeId")
	}
	shown, err := p.present(opening.Challenge, responder)
	if err != nil {
		return x, err
	}
	judged, err := step(ManifestsExchanged, Message{Manifest: shown})
	if err != nil {
		return x, err
	}
	if x.Verdict, err = p.checkReceipt(ctx, x.Session, judged.Receipt, responder, receipt.HashOf(shown)); err != nil {
		return x, err
	}
	x.Theirs = judged.Receipt
	if _, err = step(ReceiptsExchanged, Message{Receipt: x.Own}); err == nil {
		_, err = step(Completed, Message{Receipt: x.Own, Acknowledged: x.Theirs})
	}
	return x, err
}

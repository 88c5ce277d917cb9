package session

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
)

// A Record is what a responder keeps between two messages: a state, a nonce and
// hashes, and nothing about the initiator. The zero Record is no session.
type Record struct {
	State     State     `json:"state"`
	ExpiresAt time.Time `json:"expires_at"`
	Session   string    `json:"session"`
	Nonce     string    `json:"nonce"`
	// These are of its manifest, its receipt and the initiator's.
	Shown  string `json:"shown"`
	Own    string `json:"own,omitzero"`
	Theirs string `json:"theirs,omitzero"`
}

// challenge names the exchange, so that the initiator signs for no other.
func (r Record) challenge(s Session) string { return s.ExchangeID + "." + r.Nonce }

// A Step is the responder's part of one message.
type Step struct {
	// Record is to replace the last, unless another step has. Only then is Reply to be sent.
	Record Record
	Reply  Message
	// Result is set by the step that evaluates the initiator.
	Result *universal.Result
}

// Respond takes the initiator's next message. A refusal changes nothing.
func (p *Party) Respond(ctx context.Context, last Record, m Message) (Step, error) {
	s := m.Session
	switch {
	case last.State == "" && s.State != Initiated && !p.now().After(s.ExpiresAt):
		return Step{}, refusal.NotFound.Errorf("session.sessionId: there is no such session")
	case last.State != "" && last.Session != s.Name():
		return Step{}, refusal.SessionInvalid.Errorf("session: is not the one that was initiated under this sessionId")
	}
	s.State = last.State
	s, err := s.Advance(m.Session.State, p.now())
	if err != nil {
		return Step{}, err
	}
	step := Step{Record: last, Reply: Message{Session: s}}
	switch step.Record.State = s.State; s.State {
	case Initiated:
		err = p.open(&step)
	case ManifestsExchanged:
		var result universal.Result
		result, step.Reply.Receipt, err = p.evaluate(ctx, s, m.Manifest, last.challenge(s), s.initiator())
		step.Result, step.Record.Own = &result, receipt.HashOf(step.Reply.Receipt)
	case ReceiptsExchanged:
		_, err = p.checkReceipt(ctx, s, m.Receipt, s.initiator(), last.Shown)
		step.Record.Theirs = receipt.HashOf(m.Receipt)
	default:
		if receipt.HashOf(m.Receipt) != last.Theirs || receipt.HashOf(m.Acknowledged) != last.Own {
			err = refusal.SessionInvalid.Errorf("receipt, acknowledged: are not the two receipts that were exchanged")
		}
	}
	if err != nil {
		return Step{}, err
	}
	return step, nil
}

func (p *Party) open(step *Step) (err error) {
	s, r := step.Reply.Session, &step.Record
	if err := s.check(p.Self.ID, p.now()); err != nil {
		return refusal.SessionInvalid.Errorf("session.%w", err)
	}
	if err := p.admit(s.initiator()); err != nil {
		return err
	}
	r.Session, r.ExpiresAt, r.Nonce = s.Name(), s.ExpiresAt, rand.Text()
	step.Reply.Manifest, err = p.present(s.Name(), s.initiator())
	step.Reply.Challenge, r.Shown = r.challenge(s), receipt.HashOf(step.Reply.Manifest)
	return err
}

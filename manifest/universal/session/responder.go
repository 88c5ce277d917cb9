package session

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
)

// A Record is what a responder stores between two messages: a state, a nonce
// and hashes, and nothing about the initiator. The zero Record means that there
// is no session yet.
type Record struct {
	State     State     `json:"state"`
	ExpiresAt time.Time `json:"expires_at"`
	Session   string    `json:"session"`
	Nonce     string    `json:"nonce"`
	// Shown, Own and Theirs are the hashes of the responder's manifest, the
	// responder's receipt and the initiator's receipt.
	Shown  string `json:"shown"`
	Own    string `json:"own,omitzero"`
	Theirs string `json:"theirs,omitzero"`
}

// challenge returns the responder's challenge. It starts with the exchange ID,
// so that the initiator can tell that it is not signing for another exchange.
func (r Record) challenge(s Session) string { return s.ExchangeID + "." + r.Nonce }

// A Step is the result of handling one message.
type Step struct {
	// Record replaces the stored record. Store it with a compare-and-swap, and
	// send Reply only if no concurrent step has replaced the record first.
	Record Record
	Reply  Message
	// Result is set by the step that evaluates the initiator's manifest.
	Result *universal.Result
}

// Respond handles the initiator's next message. last is the stored record of
// the session. After an error, that record stays as it is.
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
	step.Record.State = s.State
	switch s.State {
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

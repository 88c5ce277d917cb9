package session_test

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/receipt"
	"github.com/fednode/fednode/manifest/universal/session"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A fixture is two parties with one clock, and a transport that a test can
// intercept.
type fixture struct {
	now            time.Time
	visitor, venue *session.Party
	record         session.Record
	sent, answered []session.Message
	result         *universal.Result
	out, back      func(*session.Message)
}

func meet() *fixture {
	m := &fixture{now: testdoc.Now, out: func(*session.Message) {}, back: func(*session.Message) {}}
	party := func(name string) *session.Party {
		d := must(universal.NewDraft("0.4", "").WithFacet(name, []byte(`{}`)))
		d = must(d.WithConsent(name,
			universal.Consent{Scope: []string{"read"}, Purpose: "visit", GrantedAt: m.now, ExpiresAt: m.now.Add(time.Hour)}))
		return &session.Party{
			Self: receipt.EvaluatorOf(testdoc.NewKey(name).Private), Draft: d,
			Evaluator: universal.Evaluator{Now: func() time.Time { return m.now }},
		}
	}
	m.visitor, m.venue = party("visitor"), party("venue")
	return m
}

func (m *fixture) run(t *testing.T) (session.Exchange, error) {
	venue := receipt.EvaluatorOf(testdoc.NewKey("venue").Private).ID
	return m.visitor.Initiate(t.Context(), venue, func(ctx context.Context, message session.Message) (session.Message, error) {
		m.out(&message)
		m.sent = append(m.sent, message)
		step, err := m.venue.Respond(ctx, m.record, message)
		if err == nil {
			m.record, m.answered = step.Record, append(m.answered, step.Reply)
			m.back(&step.Reply)
		}
		if step.Result != nil {
			m.result = step.Result
		}
		return step.Reply, err
	})
}

func TestBothSidesEndWithPairedReceipts(t *testing.T) {
	m := meet()
	x := must(m.run(t))
	if x.Session.State != session.Completed || m.record.State != session.Completed ||
		x.Result.Entities["urn:um:facet:venue"] == nil || m.result.Entities["urn:um:facet:visitor"] == nil {
		t.Fatalf("got %+v and %+v", x, m.result)
	}
	for by, signed := range map[string][]byte{m.visitor.Self.ID: x.Own, m.venue.Self.ID: x.Theirs} {
		l := must(receipt.Verifier{Evaluator: by}.Verify(t.Context(), signed))[0]
		if l.Outcome != universal.Accepted || l.ExchangeID != x.Session.ExchangeID || l.ChainID != x.Session.Name() {
			t.Errorf("got %+v", l)
		}
	}
	if x.Session.StateAt(m.now.Add(time.Hour)) != session.Completed || m.sent[0].Session.StateAt(m.now.Add(time.Hour)) != session.Expired {
		t.Error("only a session that has not completed expires")
	}
}

func TestStatesMoveOnlyForwardAndInTime(t *testing.T) {
	m := meet()
	must(m.run(t))
	var record session.Record
	for i, next := range m.sent {
		for j, other := range m.sent {
			if _, err := m.venue.Respond(t.Context(), record, other); j != i && err == nil || i > 0 && j != i && !errors.Is(err, session.ErrState) {
				t.Errorf("message %d in the place of %d: %v", j, i, err)
			}
		}
		m.now = m.now.Add(session.MaxLife)
		if _, err := m.venue.Respond(t.Context(), record, next); !errors.Is(err, session.ErrExpired) {
			t.Errorf("message %d, late: %v", i, err)
		}
		m.now = testdoc.Now
		record = m.record
		record.State = next.Session.State
	}
}

func TestNeitherSideCanCheat(t *testing.T) {
	earlier := meet()
	must(earlier.run(t))
	at := func(state session.State, edit func(*session.Message)) func(*session.Message) {
		return func(m *session.Message) {
			if m.Session.State == state {
				edit(m)
			}
		}
	}
	for want, cheat := range map[string]func(*fixture){
		"expiresAt: is over": func(m *fixture) { m.out = func(s *session.Message) { s.Session.ExpiresAt = m.now.Add(time.Hour) } },
		"sessionId: it must": func(m *fixture) { m.out = func(s *session.Message) { s.Session.ExchangeID = "1" } },
		"the responder, and": func(m *fixture) { m.venue.Self = m.visitor.Self },
		"is not the one that was initiated": func(m *fixture) {
			m.out = at(session.ManifestsExchanged, func(s *session.Message) { s.Session.Participants[0].DID = "did:example:other" })
		},
		"receipt: it belongs to another session": func(m *fixture) {
			m.out = at(session.ReceiptsExchanged, func(s *session.Message) { s.Receipt = earlier.sent[2].Receipt })
		},
		"receipt: link 0: evaluatorId": func(m *fixture) {
			m.out = at(session.ReceiptsExchanged, func(s *session.Message) { s.Receipt = m.answered[1].Receipt })
		},
		"are not the two receipts": func(m *fixture) { m.out = at(session.Completed, func(s *session.Message) { s.Acknowledged = nil }) },
		"manifestHash: does not match": func(m *fixture) {
			m.out = at(session.ManifestsExchanged, func(s *session.Message) { s.Manifest = earlier.sent[1].Manifest })
		},
		"nothing was presented": func(m *fixture) {
			m.back = at(session.Initiated, func(s *session.Message) { s.Manifest = earlier.answered[0].Manifest })
		},
		"challenge: does not start": func(m *fixture) { m.back = func(s *session.Message) { s.Challenge = "another verifier's" } },
		"answers for another":       func(m *fixture) { m.back = func(s *session.Message) { s.Session.State = session.Completed } },
	} {
		m := meet()
		cheat(m)
		if x, err := m.run(t); err == nil || !strings.Contains(err.Error(), want) || x.Session.State == session.Completed {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// Anyone may open a session in any name, so a responder must not be usable as a
// signing oracle.
func TestAStrangerCannotRelayOneResponderToAnother(t *testing.T) {
	m := meet()
	must(m.run(t))
	atVenue := m.sent[0]
	opened := must(m.venue.Respond(t.Context(), session.Record{}, atVenue))

	atVisitor := atVenue
	atVisitor.Session.ExchangeID = opened.Reply.Challenge
	atVisitor.Session.Participants[0].DID, atVisitor.Session.Participants[1].DID = m.venue.Self.ID, m.visitor.Self.ID
	relayed := m.sent[1]
	relayed.Manifest = must(m.visitor.Respond(t.Context(), session.Record{}, atVisitor)).Reply.Manifest
	if r := must(m.venue.Respond(t.Context(), opened.Record, relayed)).Result.Receipt; r.Reason != "um:reason:presentation:failed" {
		t.Errorf("got %+v", r)
	}
}

func TestAPartyMustUseItsOwnNameAndReachTheHigherTier(t *testing.T) {
	m := meet()
	m.visitor.Draft = universal.NewDraft("0.4", receipt.EvaluatorOf(testdoc.NewKey("other").Private).ID)
	if x := must(m.run(t)); x.Verdict.Outcome != universal.Rejected || !bytes.Contains(x.Theirs, []byte("subject-mismatch")) {
		t.Errorf("got %s", x.Theirs)
	}
	for _, choosy := range []func(*fixture) *session.Party{
		func(m *fixture) *session.Party { return m.visitor },
		func(m *fixture) *session.Party { return m.venue },
	} {
		m = meet()
		choosy(m).Context.RequiredSubject = "did:example:other"
		if _, err := m.run(t); !errors.Is(err, session.ErrInvalid) || m.answered != nil {
			t.Errorf("with a stranger: %v", err)
		}
	}
	m = meet()
	m.visitor.Draft = must(universal.ParseDraft([]byte(`{"requiredTrustTier":1}`)))
	x, err := m.run(t)
	if !errors.Is(err, session.ErrRejected) || x.Result.Receipt.Reason != "um:reason:trust:tier-unmet" || len(m.sent) != 1 {
		t.Errorf("got %v after %d messages", err, len(m.sent))
	}
}

// Package session implements the bilateral session of Universal Manifest (part
// O4), in which two parties evaluate each other's manifests and exchange signed
// receipts. It works over any transport: see [Party.Initiate] and
// [Party.Respond].
//
// The initiator sends four messages, and each names the state that it asks for.
// The responder answers each with the session in that state:
//
//	state                 initiator              responder
//	initiated                                    its manifest, a challenge
//	manifests-exchanged   its manifest           its receipt
//	receipts-exchanged    its receipt
//	completed             both receipts
//
// The responder's manifest comes first, so that an initiator shows nothing to a
// party that it rejects. The challenge that this manifest answers is the
// session's [Session.Name].
//
// In the last message, the initiator sends its own receipt again, and the responder's as
// "acknowledged".
//
// Both receipts carry the "exchangeId", the hash of the manifest that was shown, and the
// session's name as "chainId". The name is "urn:um:session-sha256:" followed by the hex
// SHA-256 of the JCS array of the two ids, the two DIDs and the two times. Because it is
// a hash, a caller cannot make the responder sign a challenge of the caller's choice.
package session

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

// A State is how far a session has got.
type State string

// The states in order. A session that has not completed in time is Expired.
const (
	Initiated          State = "initiated"
	ManifestsExchanged State = "manifests-exchanged"
	ReceiptsExchanged  State = "receipts-exchanged"
	Completed          State = "completed"
	Expired            State = "expired"
)

var forward = []State{Initiated, ManifestsExchanged, ReceiptsExchanged, Completed}

// The error for a rejected message matches one of these with [errors.Is].
var (
	// ErrInvalid means that a message is malformed, or belongs to another
	// session.
	ErrInvalid error = refusal.SessionInvalid
	// ErrState means that a message is out of order.
	ErrState error = refusal.SessionState
	// ErrExpired means that the session's time is up.
	ErrExpired error = refusal.SessionExpired
)

const (
	// MaxLife is the longest session that a responder accepts.
	MaxLife = 5 * time.Minute
	// life is the session length that an initiator asks for.
	life = 2 * time.Minute
	skew = time.Minute

	// minID is the length of 128 bits in base64.
	minID, maxID = 22, 256

	sessionType = "um:BilateralSession"
)

// A Session is the um:BilateralSession object of part O4.1.
type Session struct {
	Type       string `json:"@type"`
	ID         string `json:"sessionId"`
	ExchangeID string `json:"exchangeId"`
	// Participants has the initiator, and then the responder.
	Participants [2]Participant `json:"participants"`
	InitiatedAt  time.Time      `json:"initiatedAt"`
	ExpiresAt    time.Time      `json:"expiresAt"`
	State        State          `json:"state"`
}

// A Participant has the role "initiator" or "responder".
type Participant struct {
	DID  string `json:"did"`
	Role string `json:"role"`
}

// A Message is one step, in either direction.
type Message struct {
	Session   Session         `json:"session"`
	Challenge string          `json:"challenge,omitzero"`
	Manifest  json.RawMessage `json:"manifest,omitzero"`
	// Receipt is the sender's own receipt. Acknowledged is the other party's,
	// sent back to confirm that it arrived.
	Receipt      json.RawMessage `json:"receipt,omitzero"`
	Acknowledged json.RawMessage `json:"acknowledged,omitzero"`
}

// newID returns an ID with 130 random bits. A UUID's 122 would be fewer than
// the 128 required.
func newID(kind string) string { return "urn:um:" + kind + ":" + rand.Text() }

func (s Session) initiator() string { return s.Participants[0].DID }
func (s Session) responder() string { return s.Participants[1].DID }

// StateAt returns the session's state at now, which is [Expired] if it has not
// completed in time.
func (s Session) StateAt(now time.Time) State {
	if s.State != Completed && now.After(s.ExpiresAt) {
		return Expired
	}
	return s.State
}

// Advance returns the session in its next state, which must be to.
func (s Session) Advance(to State, now time.Time) (Session, error) {
	if s.StateAt(now) == Expired {
		return s, refusal.SessionExpired.Errorf("the session expired at %s", syntax.FormatTime(s.ExpiresAt))
	}
	if at := slices.Index(forward, to); at < 0 || at != slices.Index(forward, s.State)+1 {
		return s, refusal.SessionState.Errorf("session.state: %.40q does not follow %q", to, s.State)
	}
	s.State = to
	return s, nil
}

// Name returns "urn:um:session-sha256:" followed by the hex SHA-256 of the JSON
// array of the sessionId, the exchangeId, the two DIDs and the two times.
//
// The name is the challenge that the responder signs, and the chainId of both
// receipts. Because it is a hash, an initiator can choose neither, and cannot
// pass off what a responder has signed as part of another session.
func (s Session) Name() string {
	parts := []string{s.ID, s.ExchangeID, s.initiator(), s.responder(), syntax.FormatTime(s.InitiatedAt), syntax.FormatTime(s.ExpiresAt)}
	return fmt.Sprintf("urn:um:session-sha256:%x", sha256.Sum256(ijson.Array(parts, ijson.String)))
}

// check validates a new session that is offered to responder.
func (s Session) check(responder string, now time.Time) error {
	_, notURI := syntax.URI(s.ID)
	_, noInitiator := syntax.URI(s.initiator())
	switch {
	case s.Type != sessionType:
		return errors.New("@type: is not " + sessionType)
	case notURI != nil || min(len(s.ID), len(s.ExchangeID)) < minID || max(len(s.ID), len(s.ExchangeID)) > maxID:
		return fmt.Errorf("sessionId: it must be a URI, and it and exchangeId of %d to %d bytes", minID, maxID)
	case noInitiator != nil || s.Participants[0].Role != "initiator" || s.Participants[1].Role != "responder":
		return errors.New("participants: want the initiator and then the responder, each with a did")
	case s.responder() != responder || s.initiator() == responder:
		return fmt.Errorf("participants: the responder, and only that, must be %s", responder)
	case s.InitiatedAt.After(now.Add(skew)):
		return errors.New("initiatedAt: is in the future")
	case s.ExpiresAt.Sub(s.InitiatedAt) > MaxLife:
		return fmt.Errorf("expiresAt: is over %s after initiatedAt", MaxLife)
	}
	return nil
}

package rules

import (
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/status"
)

// A Notice is an [Event] that changes no authority, and is found by its topics.
// It needs a [NoticeState]. If it is a repeat, the first topic of its change is
// that of the notice which it repeats.
type Notice interface {
	Event
	// Bytes returns its document.
	Bytes() []byte

	notice()
}

// A Topic is what a notice is about.
type Topic = [sha256.Size]byte

// A NoticeState is a [State] that also has the notices.
type NoticeState interface {
	State
	// Latest returns the document of the last notice on a topic, or nil.
	Latest(topic Topic) ([]byte, error)
}

func latest(state State, topic Topic) ([]byte, error) {
	notices, ok := state.(NoticeState)
	if !ok {
		return nil, errors.New("the state holds no notices")
	}
	return notices.Latest(topic)
}

// changesNothing is what all notices have in common.
type changesNothing struct{}

// Apply implements [Event].
func (changesNothing) Apply(before *Authority, _ Change) *Authority { return before }

func (changesNothing) notice() {}

// StatusTopic is that of one key's statements about a manifest. With a nil key
// it is that of whichever key spoke first.
func StatusTopic(id [sha256.Size]byte, key ed25519.PublicKey) Topic {
	return sha256.Sum256(slices.Concat([]byte("status\x00"), id[:], key))
}

// A Status is the [Notice] of a holder's statement. Each key has a status of its
// own for an id, so nobody can take or end another's.
type Status struct {
	*status.Statement
	changesNothing
}

// VerifyStatus makes the check that needs no state.
func VerifyStatus(s *status.Statement) (*Status, error) {
	if err := s.Verify(); err != nil {
		return nil, err
	}
	return &Status{Statement: s}, nil
}

// Decide implements [Event].
func (s *Status) Decide(state State, at time.Time) (Change, error) {
	// The date of a revocation decides nothing, so no clock can hold one up.
	if s.State() != status.Revoked && s.UpdatedAt().After(at.Add(MaxPeerSkew)) {
		return Change{}, refusal.NotYetValid.Errorf("updated_at: %s is in the future", syntax.FormatTime(s.UpdatedAt()))
	}
	change, byFirst := Change{Topics: []Topic{StatusTopic(s.ID(), s.Key())}}, StatusTopic(s.ID(), nil)
	switch last, err := latestStatus(state, change.Topics[0]); {
	case err != nil:
		return Change{}, err
	case last == nil || s.Replaces(last):
	case last.State() == s.State() && (s.State() == status.Revoked || last.UpdatedAt().Equal(s.UpdatedAt())):
		change.Repeat = true
		return change, nil
	case last.State() == status.Revoked:
		return Change{}, refusal.StatusFinal.Errorf("status: the manifest was revoked at %s, and that is final", syntax.FormatTime(last.UpdatedAt()))
	default:
		return Change{}, refusal.StaleStatus.Errorf("updated_at: is not later than the current statement's %s", syntax.FormatTime(last.UpdatedAt()))
	}
	first, err := latestStatus(state, byFirst)
	if first == nil || first.Key().Equal(s.Key()) {
		change.Topics = append(change.Topics, byFirst)
	}
	return change, err
}

// Restricts reports whether the manifest is registered, and the statement makes
// its state stricter or changes nothing.
func (s *Status) Restricts(state State) (bool, error) {
	last, err := latestStatus(state, StatusTopic(s.ID(), s.Key()))
	return last != nil && (!s.Replaces(last) || s.State() == status.Revoked || s.State() == status.Suspended && last.State() == status.Active), err
}

func latestStatus(state State, topic Topic) (*status.Statement, error) {
	document, err := latest(state, topic)
	if document == nil {
		return nil, err
	}
	s, err := status.Parse(document)
	if err != nil {
		// Not wrapped: the fault is the state's, and must not read as a refusal.
		return nil, fmt.Errorf("a stored status statement: %s", err.Error())
	}
	return s, nil
}

func (s *Status) names() (string, [sha256.Size]byte) { return s.Subject(), sha256.Sum256(s.Bytes()) }

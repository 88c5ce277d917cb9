package rules

import (
	"crypto/sha256"
	"errors"
	"time"
)

// A Notice is an [Event] that changes no authority, and is found by its topics.
// It needs a [NoticeState]. If it is a repeat, the first topic of its change is
// that of the notice which it repeats.
type Notice interface {
	Event
	// Bytes returns its document.
	Bytes() []byte

	// decideVia is Decide for a notice that a peer brings under policy.
	decideVia(policy PeerPolicy, state State, accepted time.Time) (Change, error)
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

// superseded marks the refusal of a notice that a later one on its topic has replaced.
type superseded struct{ error }

func (s superseded) Unwrap() error { return s.error }

// IsSuperseded reports whether err refuses a notice only because a later one has replaced it.
// Peers deliver notices in any order, so such a refusal is not a conflict between nodes.
func IsSuperseded(err error) bool { return errors.As(err, new(superseded)) }

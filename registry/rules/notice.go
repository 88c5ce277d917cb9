package rules

import (
	"crypto/sha256"
	"errors"
	"time"
)

// A Notice is an [Event] that changes no authority, such as a passport revocation. It is stored
// under topics and looked up by them, so judging it needs a [NoticeState]. If a notice is a repeat,
// the first topic of its change leads to the notice that it repeats.
type Notice interface {
	Event
	// Bytes returns its document.
	Bytes() []byte

	// decideVia is Decide for a notice that comes from a peer with this policy.
	decideVia(policy PeerPolicy, state State, accepted time.Time) (Change, error)
}

// A Topic is a hash that identifies what a notice is about.
type Topic = [sha256.Size]byte

// A NoticeState is a [State] that can also look up notices.
type NoticeState interface {
	State
	// Latest returns the document of the last notice on a topic, or nil.
	Latest(topic Topic) ([]byte, error)
}

func latest(state State, topic Topic) ([]byte, error) {
	notices, ok := state.(NoticeState)
	if !ok {
		return nil, errors.New("the state does not implement NoticeState")
	}
	return notices.Latest(topic)
}

// changesNothing provides the Apply method of every notice.
type changesNothing struct{}

// Apply implements [Event].
func (changesNothing) Apply(before *Authority, _ Change) *Authority { return before }

// superseded marks the refusal of a notice that a later one on its topic has replaced.
type superseded struct{ error }

func (s superseded) Unwrap() error { return s.error }

// IsSuperseded reports whether err refuses a notice only because a later one has replaced it.
// Peers deliver notices in any order, so such a refusal is not a conflict between nodes.
func IsSuperseded(err error) bool { return errors.As(err, new(superseded)) }

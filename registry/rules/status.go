package rules

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal/status"
	"github.com/fednode/fednode/tlog/entry"
)

func init() {
	readers[entry.StatusChanged] = func(_ entry.Entry, document []byte, _ manifest.Policy) (Event, error) {
		s, err := status.Parse(document)
		if err != nil {
			return nil, err
		}
		return VerifyStatus(s)
	}
}

// StatusTopic returns the topic of one key's statements about the Universal Manifest whose id has
// this hash. With a nil key, it returns the topic that tracks whichever key made the first
// statement.
func StatusTopic(id [sha256.Size]byte, key ed25519.PublicKey) Topic {
	return sha256.Sum256(slices.Concat([]byte("status\x00"), id[:], key))
}

// A Status is the [Notice] for a holder's statement about a Universal Manifest. Statuses are kept
// separately for each key, so nobody can take over or revoke another holder's status by using the
// same id.
type Status struct {
	*status.Statement
	changesNothing
}

// VerifyStatus verifies the statement's signature, which needs no state.
func VerifyStatus(s *status.Statement) (*Status, error) {
	if err := s.Verify(); err != nil {
		return nil, err
	}
	return &Status{Statement: s}, nil
}

// Decide implements [Event].
func (s *Status) Decide(state State, at time.Time) (Change, error) {
	// A revocation's date is ignored, so that a wrong clock cannot delay it.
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
		revoked := syntax.FormatTime(last.UpdatedAt())
		return Change{}, superseded{refusal.StatusFinal.Errorf("status: the manifest was revoked at %s, and that is final", revoked)}
	default:
		updated := syntax.FormatTime(last.UpdatedAt())
		return Change{}, superseded{refusal.StaleStatus.Errorf("updated_at: is not later than the current statement's %s", updated)}
	}
	first, err := latestStatus(state, byFirst)
	if first == nil || first.Key().Equal(s.Key()) {
		change.Topics = append(change.Topics, byFirst)
	}
	return change, err
}

// decideVia ignores the allow list: a statement claims no entity, and its signature alone authorizes it.
func (s *Status) decideVia(_ PeerPolicy, state State, accepted time.Time) (Change, error) {
	return s.Decide(state, accepted)
}

// Restricts reports whether the manifest is registered, and the statement makes
// its state stricter or changes nothing.
func (s *Status) Restricts(state State) (bool, error) {
	last, err := latestStatus(state, StatusTopic(s.ID(), s.Key()))
	if last == nil {
		return false, err
	}
	isStricter := s.State() == status.Revoked || s.State() == status.Suspended && last.State() == status.Active
	return !s.Replaces(last) || isStricter, err
}

func latestStatus(state State, topic Topic) (*status.Statement, error) {
	document, err := latest(state, topic)
	if document == nil {
		return nil, err
	}
	s, err := status.Parse(document)
	if err != nil {
		// Not wrapped: the stored state is at fault, so the error must not look like a refusal.
		return nil, fmt.Errorf("a stored status statement: %s", err.Error())
	}
	return s, nil
}

func (s *Status) names() (string, [sha256.Size]byte) { return s.Subject(), sha256.Sum256(s.Bytes()) }

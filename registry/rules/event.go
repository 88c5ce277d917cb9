package rules

import (
	"crypto/sha256"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal/status"
	"github.com/fednode/fednode/tlog/entry"
)

// An Event has passed the checks which need no state. It is a change to one
// authority, that is a [*Publication], a [*Revocation], a [*Retirement], a
// [*Suspension] or a [*Rival], or else a [Notice]. Later versions may add more.
type Event interface {
	// Decide judges it against state, at the time when it was first accepted.
	Decide(state State, at time.Time) (Change, error)
	// Apply returns the authority after the change that Decide returned.
	Apply(before *Authority, change Change) *Authority

	names() (authority string, hash [sha256.Size]byte)
}

// Read returns the event that a log's entry records, or nil if the rules do
// not judge entries of its type. A manifest is verified under policy. The event
// follows the version of the rules that the entry carries.
func Read(e entry.Entry, document []byte, policy manifest.Policy) (event Event, err error) {
	switch e.Type {
	case entry.ManifestPublished:
		event, err = readPublication(e, document, policy)
	case entry.KeyRevoked:
		var r *manifest.Revocation
		if r, err = manifest.ParseRevocation(document); err == nil {
			event = &Revocation{Revocation: r, origin: originOf(e)}
		}
	case entry.AuthorityRetired:
		event, err = parseRetirement(document)
	case entry.AuthoritySuspended, entry.AuthorityResumed:
		s := &Suspension{Lifted: e.Type == entry.AuthorityResumed}
		s.Retirement, err = parseRetirement(document)
		event = s
	case entry.RivalRecorded:
		event, err = parseRival(document)
	case entry.StatusChanged:
		var s *status.Statement
		if s, err = status.Parse(document); err == nil {
			event, err = VerifyStatus(s)
		}
	case entry.PassportRevoked:
		var r *PassportRevocation
		if r, err = ParsePassportRevocation(document); err == nil {
			r.origin, event = originOf(e), r
		}
	default:
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if authority, hash := event.names(); authority != e.Subject || hash != e.SHA256 {
		return nil, refusal.LeafMismatch.Errorf("the entry's subject or hash is not that of its document")
	}
	return event, nil
}

func readPublication(e entry.Entry, document []byte, policy manifest.Policy) (*Publication, error) {
	m, err := manifest.Parse(document)
	if err != nil {
		return nil, err
	}
	return VerifyLogged(m, e, policy)
}

// VerifyLogged is [Verify] for the manifest of an entry, whose version of the rules it follows.
func VerifyLogged(m *manifest.Manifest, e entry.Entry, policy manifest.Policy) (*Publication, error) {
	p, err := Verify(m, policy)
	if err != nil {
		return nil, err
	}
	p.origin = originOf(e)
	return p, nil
}

// living returns the authority with this URI, unless it is unknown or retired.
func living(state State, uri string) (*Authority, error) {
	a, err := state.Authority(uri)
	switch {
	case err != nil:
		return nil, err
	case a == nil:
		return nil, refusal.NotFound.Errorf("entity_uri: no manifest has %.200q as its own URI", uri)
	case a.Retired:
		return nil, refusal.NotFound.Errorf("entity_uri: the authority %.200q has been retired", uri)
	}
	return a, nil
}

package rules

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/entry"
)

func init() {
	readers[entry.AuthorityRetired] = func(_ entry.Entry, document []byte, _ manifest.Policy) (Event, error) {
		return parseRetirement(document)
	}
	readSuspension := func(e entry.Entry, document []byte, _ manifest.Policy) (Event, error) {
		r, err := parseRetirement(document)
		return &Suspension{Retirement: r, Lifted: e.Type == entry.AuthorityResumed}, err
	}
	readers[entry.AuthoritySuspended], readers[entry.AuthorityResumed] = readSuspension, readSuspension
}

const retirementType = "authority_retirement"

// A Retirement is an operator's decision to end an authority and free its entities. The authority
// does not sign it; only its inclusion in the node's log authenticates it.
type Retirement struct {
	EntityURI string
	// Manifest is the hash of the authority's last manifest. It prevents a delayed or repeated
	// request from retiring a newer authority with the same URI.
	Manifest [sha256.Size]byte
	Reason   string
}

// Bytes returns the retirement's document.
func (r *Retirement) Bytes() []byte {
	return ijson.Object{}.
		With("type", ijson.String(retirementType)).
		With("entity_uri", ijson.String(r.EntityURI)).
		With("manifest_sha256", ijson.String(hex.EncodeToString(r.Manifest[:]))).
		With("reason", ijson.String(r.Reason)).
		Bytes()
}

func parseRetirement(document []byte) (*Retirement, error) {
	doc, err := ijson.ParseObject(document)
	if err != nil {
		return nil, refusal.Default(refusal.MalformedEntry, err)
	}
	f := &ijson.Fields{Object: doc}
	if ijson.Text(f, "type", syntax.NonEmpty) != retirementType {
		f.Fail("type", errors.New("is not "+retirementType))
	}
	r := &Retirement{
		EntityURI: ijson.Text(f, "entity_uri", syntax.URI),
		Manifest:  ijson.Text(f, "manifest_sha256", syntax.SHA256),
		Reason:    ijson.Text(f, "reason", syntax.AnyText),
	}
	if err := f.Err(); err != nil {
		return nil, refusal.MalformedEntry.Wrap(err)
	}
	return r, nil
}

// Decide implements [Event]. It bans the keys that have signed an accepted manifest.
func (r *Retirement) Decide(state State, _ time.Time) (Change, error) {
	a, err := r.authority(state)
	if err != nil {
		return Change{}, err
	}
	keys := a.Keys.Close()
	for i := range keys {
		keys[i].Signed, keys[i].Ended, keys[i].Rivals = false, true, nil
	}
	return Change{Keys: keys, Released: a.Entities}, nil
}

// authority returns the authority to be retired, provided that r.Manifest is still its current
// manifest.
func (r *Retirement) authority(state State) (*Authority, error) {
	a, err := unretired(state, r.EntityURI)
	if err == nil && a.Hash != r.Manifest {
		return nil, refusal.StaleManifest.Errorf("manifest_sha256: is not the hash of the authority's current manifest")
	}
	return a, err
}

// Apply implements [Event].
func (r *Retirement) Apply(before *Authority, change Change) *Authority {
	return &Authority{Keys: slices.Concat(before.Keys, change.Keys), Retired: true}
}

func (r *Retirement) names() (string, [sha256.Size]byte) {
	return r.EntityURI, sha256.Sum256(r.Bytes())
}

// retire judges a retirement from a peer.
func (policy PeerPolicy) retire(r *Retirement, state State) (Change, error) {
	if !policy.FollowRetirements {
		return Change{}, refusal.NotAllowed.Errorf("type: a peer cannot retire an authority")
	}
	if _, err := policy.soleSource(r, state); err != nil {
		return Change{}, err
	}
	return r.Decide(state, time.Time{})
}

// soleSource returns the authority that a peer has retired, if it came from that peer alone.
func (policy PeerPolicy) soleSource(r *Retirement, state State) (*Authority, error) {
	a, err := r.authority(state)
	if err == nil && (a.Source == "" || a.Source != policy.NodeID) {
		return nil, refusal.NotAllowed.Errorf("entity_uri: %.200q did not come from this peer alone", r.EntityURI)
	}
	return a, err
}

// A Suspension is the effect of a peer's retirement on a node that does not follow that peer's
// retirements. The node stops serving the authority, and leaves it to its own operator to free the
// entities.
type Suspension struct {
	*Retirement
	// Lifted means that the event ends the suspension: the operator has decided to serve the
	// authority again.
	Lifted bool
}

// Decide implements [Event]. It accepts only the lifting of a suspension, because only a peer can
// cause one.
func (s *Suspension) Decide(state State, _ time.Time) (Change, error) {
	if !s.Lifted {
		return Change{}, refusal.NotAllowed.Errorf("via: only a peer's retirement suspends an authority")
	}
	a, err := s.authority(state)
	if err != nil {
		return Change{}, err
	}
	return Change{Repeat: !a.Suspended}, nil
}

func (policy PeerPolicy) suspend(s *Suspension, state State) (Change, error) {
	if s.Lifted {
		return Change{}, refusal.NotAllowed.Errorf("type: a peer cannot lift a suspension")
	}
	a, err := policy.soleSource(s.Retirement, state)
	if err != nil {
		return Change{}, err
	}
	return Change{Repeat: a.Suspended}, nil
}

// Apply implements [Event].
func (s *Suspension) Apply(before *Authority, _ Change) *Authority {
	after := *before
	after.Suspended = !s.Lifted
	return &after
}

// HasKey reports whether the authority has had this key since it was last retired.
func (a *Authority) HasKey(key ed25519.PublicKey) bool { return a.keys().Has(key) }

// WasRevoked reports whether a revocation has ever been logged for a key with this id.
func (a *Authority) WasRevoked(keyID string) bool {
	return slices.ContainsFunc(a.Keys, func(r rotation.Record) bool { return r.Key.ID == keyID && r.Revocation != [sha256.Size]byte{} })
}

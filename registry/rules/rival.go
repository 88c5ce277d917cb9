package rules

import (
	"crypto/sha256"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules/internal/keyhistory"
	"github.com/fednode/fednode/tlog/entry"
)

func init() {
	readers[entry.RivalRecorded] = func(_ entry.Entry, document []byte, _ manifest.Policy) (Event, error) {
		return parseRival(document)
	}
}

const rivalType = "rival_manifest"

// A Rival is the event of a manifest that the node has refused, and that descends from one
// of the authority's keys. Logging it lets the manifest's keys revoke that key, and nothing
// more. So an owner's revocation holds at a node that took a thief's rotation first.
//
// Its document wraps the manifest, which must not count as logged:
//
//	{"manifest":"{\"entities\":…}","type":"rival_manifest"}
type Rival struct{ publication *Publication }

// ParseRefused verifies a refused manifest as of its own date.
func ParseRefused(document []byte) (*Rival, error) {
	m, err := manifest.Parse(document)
	if err != nil {
		return nil, err
	}
	p, err := Verify(m, manifest.Policy{At: m.IssuedAt(), MaxValidity: math.MaxInt64})
	if err != nil {
		return nil, err
	}
	return &Rival{p}, nil
}

func parseRival(document []byte) (*Rival, error) {
	refused, err := ijson.Read(document, func(f *ijson.Fields) string {
		ijson.Text(f, "type", syntax.OneOf(rivalType))
		return ijson.Text(f, "manifest", syntax.NonEmpty)
	})
	if err != nil {
		return nil, refusal.Default(refusal.MalformedEntry, err)
	}
	return ParseRefused([]byte(refused))
}

// Manifest returns the refused manifest.
func (r *Rival) Manifest() *manifest.Manifest { return r.publication.manifest }

// Bytes returns the event's document.
func (r *Rival) Bytes() []byte {
	return ijson.Object{}.WithText("type", rivalType).WithText("manifest", string(r.Manifest().Bytes())).Bytes()
}

// Decide implements [Event]. A manifest that entitles no further key is a repeat.
func (r *Rival) Decide(state State, _ time.Time) (Change, error) {
	a, err := living(state, r.Manifest().EntityURI())
	if err != nil {
		return Change{}, err
	}
	keys := a.keys().AddRivals(r.publication.chain)
	return Change{Repeat: keys == nil, Keys: keys}, nil
}

// Apply implements [Event].
func (r *Rival) Apply(before *Authority, change Change) *Authority {
	return before.withKeys(change.Keys)
}

func (r *Rival) names() (string, [sha256.Size]byte) {
	return r.Manifest().EntityURI(), sha256.Sum256(r.Bytes())
}

// IsDisputed reports whether the refused manifest still contradicts what the node holds,
// and is not merely out of date. vouched means that a peer which may bring in the authority
// serves it. Without that, it counts only if one of the authority's keys has signed for it.
func (r *Rival) IsDisputed(state State, vouched bool) (bool, error) {
	uri := r.Manifest().EntityURI()
	a, err := state.Authority(uri)
	if err != nil {
		return false, err
	}
	if a == nil || a.Retired {
		holder, err := state.Holder(uri)
		return vouched && (holder != "" || a != nil), err
	}
	relation := a.keys().Relate(r.publication.chain)
	return relation == keyhistory.Rival || relation == keyhistory.Unrelated && vouched, nil
}

// WasReplacedIn reports whether the links of another manifest prove that this one's key has been replaced.
func (p *Publication) WasReplacedIn(later *manifest.Manifest) bool {
	return keyhistory.NewChain(later).Replaces(p.manifest)
}

// NeedsEvidence reports whether a refused manifest could make the rules accept the revocation,
// which they have refused with cause.
func (r *Revocation) NeedsEvidence(cause error) bool {
	withSuccessors, _ := r.Successors() // if that is invalid, cause says so
	return errors.Is(cause, refusal.SignatureInvalid) || withSuccessors && errors.Is(cause, refusal.NotFound)
}

// Evidence returns the refused manifests that must be logged, in order, for the state to
// accept the revocation and log it. It returns none if they do not help.
func (r *Revocation) Evidence(state State, refused []*Rival) ([]*Rival, error) {
	a, err := state.Authority(r.EntityURI())
	if a == nil || a.Retired {
		return nil, err
	}
	// A manifest with all of its links suffices alone. One with links dropped needs those before it.
	for _, rival := range slices.Backward(refused) {
		if needed := r.evidenceAmong(a, []*Rival{rival}); needed != nil {
			return needed, nil
		}
	}
	return r.evidenceAmong(a, refused), nil
}

func (r *Revocation) evidenceAmong(a *Authority, refused []*Rival) (needed []*Rival) {
	for _, rival := range refused {
		change, err := rival.Decide(only{r.EntityURI(), a}, time.Time{})
		if err != nil || change.Repeat {
			continue
		}
		a, needed = rival.Apply(a, change), append(needed, rival)
		if change, err := r.Decide(only{r.EntityURI(), a}, time.Time{}); err == nil && !change.Repeat {
			return needed
		}
	}
	return nil
}

// only is a [State] with one authority.
type only struct {
	uri       string
	authority *Authority
}

func (s only) Authority(uri string) (*Authority, error) {
	if uri != s.uri {
		return nil, nil
	}
	return s.authority, nil
}

func (s only) Holder(string) (string, error) { return "", nil }

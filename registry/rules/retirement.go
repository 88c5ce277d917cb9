package rules

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
)

const retirementType = "authority_retirement"

// A Retirement is an operator's decision to end an authority and free its
// entities. No key of the authority signs it; the log alone vouches for it.
type Retirement struct {
	EntityURI string
	// Manifest is the hash of the authority's last manifest. It keeps a decision
	// that was late, or sent twice, from ending a successor.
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
	r := &Retirement{ijson.Text(f, "entity_uri", syntax.URI), ijson.Text(f, "manifest_sha256", syntax.SHA256), ijson.Text(f, "reason", syntax.AnyText)}
	if err := f.Err(); err != nil {
		return nil, refusal.MalformedEntry.Wrap(err)
	}
	return r, nil
}

// Decide implements [Event].
func (r *Retirement) Decide(state State, _ time.Time) (Change, error) {
	a, err := living(state, r.EntityURI)
	if err != nil {
		return Change{}, err
	}
	if a.Hash != r.Manifest {
		return Change{}, refusal.StaleManifest.Errorf("manifest_sha256: is not the hash of the authority's current manifest")
	}
	return Change{Keys: a.Keys.Close(), Released: a.Entities}, nil
}

// Apply implements [Event].
func (r *Retirement) Apply(before *Authority, change Change) *Authority {
	return &Authority{Keys: slices.Concat(before.Keys, change.Keys), Retired: true}
}

func (r *Retirement) names() (string, [sha256.Size]byte) {
	return r.EntityURI, sha256.Sum256(r.Bytes())
}

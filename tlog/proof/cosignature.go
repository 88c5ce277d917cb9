package proof

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"time"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
)

// ErrNotCosigned means that too few of the named witnesses have cosigned.
var ErrNotCosigned error = refusal.NotCosigned

// A Quorum requires cosignatures (C2SP tlog-cosignature) from named witnesses. It protects
// against a split view: an honest witness cosigns only one history of a log, so two
// histories cannot both have its cosignature. A Quorum is safe for concurrent use.
type Quorum struct {
	rule      rule
	witnesses []*witness
	vkeys     []string
}

func newQuorum(r rule) *Quorum {
	q := &Quorum{rule: r, witnesses: r.witnesses()}
	for _, w := range q.witnesses {
		q.vkeys = append(q.vkeys, w.vkey)
	}
	return q
}

type witness struct {
	vkey string
	note.Verifier
}

// NewQuorum requires cosignatures from n of the witnesses with these keys, or from all of
// them if n is zero. A key is in signed-note form, "name+id+key". For a quorum with groups
// of witnesses, use [ParsePolicy].
func NewQuorum(n int, vkeys ...string) (*Quorum, error) {
	if n < 0 || n > len(vkeys) || len(vkeys) == 0 {
		return nil, fmt.Errorf("%d cosignatures cannot come from %d named witnesses", max(n, 1), len(vkeys))
	}
	group, seen := rule{threshold: cmp.Or(n, len(vkeys))}, witnessSet{}
	for _, vkey := range vkeys {
		w, err := seen.add(vkey)
		if err != nil {
			return nil, err
		}
		group.members = append(group.members, rule{witness: w})
	}
	return newQuorum(group), nil
}

// A witnessSet has the public keys of the witnesses that have been named.
type witnessSet map[string]bool

func (s witnessSet) add(vkey string) (*witness, error) {
	verifier, key, err := parseWitnessKey(vkey)
	if err != nil {
		return nil, err
	}
	// A cosignature does not cover the witness's name, so with one key under two names, a
	// single cosignature would count twice.
	if s[string(key)] {
		return nil, fmt.Errorf("the key of witness %.200q is named twice", verifier.Name())
	}
	s[string(key)] = true
	return &witness{vkey, verifier}, nil
}

func parseWitnessKey(vkey string) (note.Verifier, []byte, error) {
	const plainEd25519, cosigningEd25519 = 1, 4
	verifier, err := cosignature.NewVerifierForCosignatureV1(vkey)
	if err != nil {
		return nil, nil, fmt.Errorf("%.200q is not a witness key of the form name+id+key", vkey)
	}
	parts := strings.SplitN(vkey, "+", 3)
	key, _ := base64.StdEncoding.DecodeString(parts[2]) // the verifier has read it
	switch {
	case key[0] == plainEd25519:
		err = errors.New("is a log's key, or another that makes no cosignatures")
	case parts[1] != fmt.Sprintf("%08x", verifier.KeyHash()):
		err = errors.New("does not match its id")
	case key[0] == cosigningEd25519:
		err = edkey.Check(key[1:])
	}
	if err != nil {
		return nil, nil, fmt.Errorf("the key of witness %.200q %w", verifier.Name(), err)
	}
	return verifier, key, nil
}

// Needed returns how many cosignatures the quorum requires. If it has groups, that is the
// fewest that can meet it.
func (q *Quorum) Needed() int { return q.rule.fewest() }

// IsMetBy reports whether cosignatures from the witnesses with these keys would be enough.
func (q *Quorum) IsMetBy(vkeys []string) bool { return q.rule.isMetBy(vkeys) }

// A Cosignature is a witness's verified statement that, at Time, a checkpoint was the
// newest it had seen, and was consistent with all earlier ones.
type Cosignature struct {
	// Name is the first part of VKey, the witness's key.
	Name, VKey string
	Time       time.Time
	// Line is the signature as a line of a signed note.
	Line string
}

// Check returns the valid cosignatures of the named witnesses on c. If there are too few,
// it returns them together with an error that matches [ErrNotCosigned].
func (q *Quorum) Check(c Checkpoint) ([]Cosignature, error) {
	var found []Cosignature
	var signers []string
	for _, w := range q.witnesses {
		n, err := note.Open(c.Note, note.VerifierList(w))
		if err != nil {
			continue
		}
		if at, err := cosignature.CoSigV1Timestamp(n.Sigs[0]); err == nil && at.Unix() >= 0 && at.Unix() <= lastSecond {
			found = append(found, Cosignature{w.Name(), w.vkey, at.UTC(), "— " + w.Name() + " " + n.Sigs[0].Base64 + "\n"})
			signers = append(signers, w.vkey)
		}
	}
	if needed := q.Needed(); len(found) < needed {
		return found, refusal.NotCosigned.Errorf("%d of the named witnesses cosigned the checkpoint of size %d, and %d must",
			len(found), c.Size, needed)
	}
	if !q.IsMetBy(signers) {
		return found, refusal.NotCosigned.Errorf(
			"%d of the named witnesses cosigned the checkpoint of size %d, but a group of the policy has too few", len(found), c.Size)
	}
	return found, nil
}

// lastSecond is the end of the year 9999. RFC 3339 cannot express a later time.
const lastSecond = 253402300799

package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/proof"
)

// ErrNotWitnessedYet means that the node says it lacks the cosignatures that
// [Config.Witnesses] demands.
var ErrNotWitnessedYet error = refusal.NotWitnessedYet

const (
	// A node gathers cosignatures within a second of a write. witnessPatience
	// allows for that several times over.
	witnessPatience = 3 * time.Second
	witnessPoll     = 100 * time.Millisecond
)

// A demand is the cosignatures that every proof must have.
type demand struct {
	quorum *proof.Quorum
	query  string
}

// newDemand returns nil if nothing is demanded.
func newDemand(n int, witnesses []string) (*demand, error) {
	if n == 0 && len(witnesses) == 0 {
		return nil, nil
	}
	quorum, err := proof.NewQuorum(n, witnesses...)
	if err != nil {
		return nil, err
	}
	return &demand{quorum, url.Values{"witnessed": {fmt.Sprint(quorum.Needed())}, "witness": witnesses}.Encode()}, nil
}

// witness moves a verified record under a checkpoint that meets the demand.
// That checkpoint may be an older one, but must be of the same history.
func (x exchange) witness(ctx context.Context, r Record) (Record, error) {
	var err error
	if r.Cosignatures, err = x.demand.quorum.Check(r.Inclusion.Checkpoint); err == nil {
		return r, nil
	}
	index := r.Inclusion.Index
	if r.Proof, err = x.witnessedProof(ctx, index); err != nil {
		return Record{}, err
	}
	if r.Inclusion, err = x.verifier.Manifest(r.Proof, r.Manifest); err != nil {
		return Record{}, fmt.Errorf("the node's witnessed proof: %w", err)
	}
	if r.Inclusion.Index != index {
		return Record{}, refusal.BadReply.Errorf("the node's witnessed proof is of entry %d, not %d", r.Inclusion.Index, index)
	}
	if r.Cosignatures, err = x.demand.quorum.Check(r.Inclusion.Checkpoint); err != nil {
		return Record{}, err
	}
	x.floor = 0
	if err := x.accept(ctx, r.Inclusion.Checkpoint); err != nil {
		return Record{}, err
	}
	return r, nil
}

func (x exchange) witnessedProof(ctx context.Context, index uint64) ([]byte, error) {
	for deadline := time.Now().Add(witnessPatience); ; {
		text, err := x.site.Do(ctx, get(fmt.Sprintf("%s%d?%s", wire.PathLogProof, index, x.demand.query)))
		if !errors.Is(err, ErrNotWitnessedYet) {
			return text, evasion(err, "a witnessed proof")
		}
		if time.Now().After(deadline) {
			return nil, err
		}
		if !clock.Sleep(ctx, witnessPoll) {
			return nil, ctx.Err()
		}
	}
}

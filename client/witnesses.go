package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/proof"
)

// ErrNotWitnessedYet means that the node reports that it does not have the cosignatures that
// [Config.Witnesses] requires. A later retry may succeed.
var ErrNotWitnessedYet error = refusal.NotWitnessedYet

const (
	// A node collects cosignatures within a second of a write. witnessTimeout is several times that.
	witnessTimeout = 3 * time.Second
	witnessPoll    = 100 * time.Millisecond
)

// ErrCosignatureStale means that the cosignatures are older than [Config.MaxAge].
var ErrCosignatureStale error = refusal.CosignatureStale

// A witnessPolicy says which cosignatures every proof must have.
type witnessPolicy struct {
	quorum *proof.Quorum
	query  string
	maxAge time.Duration
}

// newWitnessPolicy returns nil if the configuration requires no cosignatures.
func newWitnessPolicy(cfg Config) (*witnessPolicy, error) {
	switch {
	case cfg.MaxAge != 0 && (cfg.MaxAge < 0 || cfg.NoLookup || len(cfg.Witnesses) == 0):
		return nil, errors.New("a limit on the age of cosignatures must be positive, and needs witnesses and lookups")
	case cfg.Quorum == 0 && len(cfg.Witnesses) == 0:
		return nil, nil
	}
	quorum, err := proof.NewQuorum(cfg.Quorum, cfg.Witnesses...)
	if err != nil {
		return nil, err
	}
	return &witnessPolicy{quorum, url.Values{"witnessed": {fmt.Sprint(quorum.Needed())}, "witness": cfg.Witnesses}.Encode(), cfg.MaxAge}, nil
}

// cosigned returns the proof of a verified entry under a checkpoint that meets the witness policy.
// It fetches a new proof if the given one lacks the cosignatures. The cosigned checkpoint may be
// older than the newest one seen, but must be consistent with it.
func (x exchange) cosigned(ctx context.Context, in proof.Inclusion, text []byte) ([]byte, proof.Inclusion, []proof.Cosignature, error) {
	if x.witnesses == nil {
		return text, in, nil, nil
	}
	if cosignatures, err := x.witnesses.quorum.Check(in.Checkpoint); err == nil {
		return text, in, cosignatures, nil
	}
	text, err := x.awaitWitnesses(ctx, fmt.Sprint(wire.PathLogProof, in.Index))
	if err != nil {
		return nil, in, nil, err
	}
	moved, err := x.verifier.Entry(text)
	if err != nil {
		return nil, in, nil, fmt.Errorf("the node's witnessed proof: %w", err)
	}
	if moved.Index != in.Index {
		return nil, in, nil, refusal.BadReply.Errorf("the node's witnessed proof is of entry %d, not %d", moved.Index, in.Index)
	}
	cosignatures, err := x.admitCosigned(ctx, moved.Checkpoint)
	return text, moved, cosignatures, err
}

func (x exchange) admitCosigned(ctx context.Context, c proof.Checkpoint) ([]proof.Cosignature, error) {
	cosignatures, err := x.witnesses.quorum.Check(c)
	if err != nil {
		return nil, err
	}
	x.floor = 0
	return cosignatures, x.accept(ctx, c)
}

// freshSize returns the size that a lookup must cover: the largest seen so
// far, or that of a checkpoint with fresh cosignatures if it is larger.
func (x exchange) freshSize(ctx context.Context) (uint64, error) {
	if x.witnesses == nil || x.witnesses.maxAge == 0 {
		return x.floor, nil
	}
	note, err := x.awaitWitnesses(ctx, wire.PathCheckpoint)
	if err != nil {
		return 0, err
	}
	c, err := x.verifier.Checkpoint(note)
	if err != nil {
		return 0, err
	}
	if _, err := x.admitFresh(ctx, c); err != nil {
		return 0, err
	}
	return max(x.floor, c.Size), nil
}

// admitFresh is like admitCosigned, and also enforces [Config.MaxAge].
func (x exchange) admitFresh(ctx context.Context, c proof.Checkpoint) (Cosigned, error) {
	cosignatures, err := x.admitCosigned(ctx, c)
	if err != nil {
		return Cosigned{}, err
	}
	if x.witnesses.maxAge == 0 {
		return Cosigned{Checkpoint: c, Cosignatures: cosignatures}, nil
	}
	// The age of the quorum is the age of the oldest cosignature that it needs.
	slices.SortFunc(cosignatures, func(a, b proof.Cosignature) int { return b.Time.Compare(a.Time) })
	s := cosignatures[x.witnesses.quorum.Needed()-1]
	if x.now().Sub(s.Time) > x.witnesses.maxAge {
		return Cosigned{}, refusal.CosignatureStale.Errorf("%s last cosigned at %s, which is over %s ago",
			s.Name, syntax.FormatTime(s.Time), x.witnesses.maxAge)
	}
	return Cosigned{c, cosignatures, s.Time.Add(x.witnesses.maxAge)}, nil
}

// awaitWitnesses polls path until the node has the required cosignatures, or witnessTimeout has
// passed.
func (x exchange) awaitWitnesses(ctx context.Context, path string) ([]byte, error) {
	for deadline := time.Now().Add(witnessTimeout); ; {
		text, err := x.site.Do(ctx, get(path+"?"+x.witnesses.query))
		if !errors.Is(err, ErrNotWitnessedYet) {
			return text, refusalAsBadReply(err, "a witnessed proof")
		}
		if time.Now().After(deadline) {
			return nil, err
		}
		if !clock.Sleep(ctx, witnessPoll) {
			return nil, ctx.Err()
		}
	}
}

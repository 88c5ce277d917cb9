package client

import (
	"context"
	"errors"
	"fmt"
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
	maxAge time.Duration
}

// newWitnessPolicy returns nil if the configuration requires no cosignatures.
func newWitnessPolicy(cfg Config) (*witnessPolicy, error) {
	quorum, err := quorumOf(cfg)
	switch {
	case err != nil:
		return nil, err
	case cfg.MaxAge != 0 && (cfg.MaxAge < 0 || cfg.NoLookup || quorum == nil):
		return nil, errors.New("a limit on the age of cosignatures must be positive, and needs witnesses and lookups")
	case quorum == nil:
		return nil, nil
	}
	return &witnessPolicy{quorum, cfg.MaxAge}, nil
}

func quorumOf(cfg Config) (*proof.Quorum, error) {
	switch hasKeys := cfg.Quorum != 0 || len(cfg.Witnesses) > 0; {
	case hasKeys && cfg.WitnessPolicy != nil:
		return nil, errors.New("a WitnessPolicy cannot be combined with Witnesses or Quorum")
	case hasKeys:
		return proof.NewQuorum(cfg.Quorum, cfg.Witnesses...)
	case cfg.WitnessPolicy != nil:
		return cfg.WitnessPolicy.Quorum(), nil
	}
	return nil, nil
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
	text, moved, err := x.witnessedProof(ctx, in.Index)
	if err != nil {
		return nil, in, nil, err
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
	c, err := x.awaitWitnesses(ctx, wire.PathCheckpoint, x.verifier.Checkpoint)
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
	s := x.witnesses.oldestNeeded(cosignatures)
	if x.now().Sub(s.Time) > x.witnesses.maxAge {
		return Cosigned{}, refusal.CosignatureStale.Errorf("%s last cosigned at %s, which is over %s ago",
			s.Name, syntax.FormatTime(s.Time), x.witnesses.maxAge)
	}
	return Cosigned{c, cosignatures, s.Time.Add(x.witnesses.maxAge)}, nil
}

// oldestNeeded returns the cosignature that gives the quorum its age: the oldest that it cannot do
// without. The cosignatures must meet the quorum. They are sorted, newest first.
func (p *witnessPolicy) oldestNeeded(cosignatures []proof.Cosignature) proof.Cosignature {
	slices.SortFunc(cosignatures, func(a, b proof.Cosignature) int { return b.Time.Compare(a.Time) })
	var signers []string
	for !p.quorum.IsMetBy(signers) {
		signers = append(signers, cosignatures[len(signers)].VKey)
	}
	return cosignatures[len(signers)-1]
}

// witnessedProof fetches the proof of an entry under a checkpoint that the node says is cosigned.
func (x exchange) witnessedProof(ctx context.Context, index uint64) ([]byte, proof.Inclusion, error) {
	texts, proofs := map[string][]byte{}, map[string]proof.Inclusion{} // by checkpoint
	c, err := x.awaitWitnesses(ctx, fmt.Sprint(wire.PathLogProof, index), func(text []byte) (proof.Checkpoint, error) {
		in, err := x.verifier.Entry(text)
		if err != nil {
			return proof.Checkpoint{}, fmt.Errorf("the node's witnessed proof: %w", err)
		}
		texts[string(in.Checkpoint.Note)], proofs[string(in.Checkpoint.Note)] = text, in
		return in.Checkpoint, nil
	})
	return texts[string(c.Note)], proofs[string(c.Note)], err
}

// awaitWitnesses polls path until the node has the required cosignatures, or witnessTimeout has
// passed. verify returns the checkpoint of a reply.
func (x exchange) awaitWitnesses(
	ctx context.Context, path string, verify func([]byte) (proof.Checkpoint, error),
) (proof.Checkpoint, error) {
	for deadline := time.Now().Add(witnessTimeout); ; {
		// The pause grows with the requests that groups of witnesses take, to keep to the same rate.
		var pause time.Duration
		c, err := x.witnesses.quorum.Find(func(n int, vkeys []string) (proof.Checkpoint, error) {
			pause += witnessPoll
			text, err := x.site.Do(ctx, get(path+"?"+wire.WitnessQuery(n, vkeys)))
			if errors.Is(err, ErrNotWitnessedYet) {
				return proof.Checkpoint{}, err
			} else if err != nil {
				return proof.Checkpoint{}, refusalAsBadReply(err, "a witnessed proof")
			}
			return verify(text)
		})
		if !errors.Is(err, ErrNotWitnessedYet) || time.Now().After(deadline) {
			return c, err
		}
		if !clock.Sleep(ctx, pause) {
			return c, ctx.Err()
		}
	}
}

package client

import (
	"context"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/proof"
)

// A Cosigned is a checkpoint that meets [Config.Witnesses] and [Config.MaxAge].
type Cosigned struct {
	Checkpoint   proof.Checkpoint
	Cosignatures []proof.Cosignature
	// FreshUntil is when the cosignatures get older than MaxAge. It is zero without one.
	FreshUntil time.Time
}

// Cosigned returns the node's newest cosigned checkpoint, which must have at least
// size entries and be consistent with every other that the client has seen. It is for
// readers of [Client.Events], which does not check cosignatures. A client with no
// witnesses makes no request, and returns the zero value.
func (c *Client) Cosigned(ctx context.Context, size uint64) (Cosigned, error) {
	if c.demand == nil {
		return Cosigned{}, nil
	}
	x, err := c.begin(ctx)
	if err != nil {
		return Cosigned{}, err
	}
	// Unlike the checkpoint's route, this one says when the cosignatures fall short of an entry.
	text, err := x.awaitWitnesses(ctx, fmt.Sprint(wire.PathLogProof, max(size, 1)-1))
	if err != nil {
		return Cosigned{}, err
	}
	in, err := x.verifier.Entry(text)
	if err != nil {
		return Cosigned{}, fmt.Errorf("the node's witnessed proof: %w", err)
	}
	if in.Checkpoint.Size < size {
		return Cosigned{}, refusal.NotCosigned.Errorf("the node's witnessed checkpoint covers %d of %d entries", in.Checkpoint.Size, size)
	}
	return x.admitFresh(ctx, in.Checkpoint)
}

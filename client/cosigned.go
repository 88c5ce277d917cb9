package client

import (
	"context"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/tlog/proof"
)

// A Cosigned is a checkpoint whose cosignatures meet [Config.Witnesses] and [Config.MaxAge].
type Cosigned struct {
	Checkpoint   proof.Checkpoint
	Cosignatures []proof.Cosignature
	// FreshUntil is when the cosignatures become older than MaxAge. It is zero if MaxAge is not set.
	FreshUntil time.Time
}

// Cosigned returns the node's newest cosigned checkpoint. It verifies that the checkpoint has at
// least size entries and is consistent with every other that the client has seen. Use it together
// with [Client.Events], which does not check cosignatures. If the client has no witnesses, Cosigned
// makes no request and returns the zero value.
func (c *Client) Cosigned(ctx context.Context, size uint64) (Cosigned, error) {
	if c.witnesses == nil {
		return Cosigned{}, nil
	}
	x, err := c.begin(ctx)
	if err != nil {
		return Cosigned{}, err
	}
	// Ask for the proof of the last entry needed. Unlike the checkpoint route, the proof route
	// reports when the cosigned checkpoint does not cover that entry yet.
	_, in, err := x.witnessedProof(ctx, max(size, 1)-1)
	if err != nil {
		return Cosigned{}, err
	}
	if in.Checkpoint.Size < size {
		return Cosigned{}, refusal.NotCosigned.Errorf("the node's witnessed checkpoint covers %d of %d entries", in.Checkpoint.Size, size)
	}
	return x.admitFresh(ctx, in.Checkpoint)
}

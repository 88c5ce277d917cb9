package peers

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/peers/internal/handshake"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

// witnessGrace covers the moment between a peer's approval of this node and
// its own handshake, in which its witness does not know the log yet.
const witnessGrace = time.Second

// recosignRounds times the timeout is how often an idle log is cosigned again,
// for clients that demand fresh cosignatures. By default that is each minute.
const recosignRounds = 6

// gather has the peer cosign each checkpoint that the ledger calls for. No
// write waits for it. It ends with ctx, or when the peer has dropped this node.
func (w *worker) collectCosignatures(ctx context.Context, record storage.Peer) error {
	for start := time.Now(); ctx.Err() == nil; {
		target, replaced := w.cosignatures.target()
		var err error
		if known := w.cosignatures.newest(record.WitnessVKey); known <= target.Size && target.Size > 0 {
			err = w.requestCosignature(ctx, record.WitnessVKey, known, target)
		}
		if err == nil {
			w.modify(ctx, func(p *peer) { p.witnessError = nil })
			w.cosignPause.Reset()
			select {
			case <-replaced:
			case <-time.After(recosignRounds * w.cfg.Timeout):
			case <-ctx.Done():
			}
			continue
		}
		if _, unknown := denial(err, http.StatusNotFound); !unknown || time.Since(start) > witnessGrace {
			w.modify(ctx, func(p *peer) { p.witnessError = w.failure(err) })
			if unknown && w.isDropped(ctx, record) {
				return errAgain
			}
		}
		w.cosignPause.wait(ctx, true)
	}
	return ctx.Err()
}

// isDropped asks, since a peer logs nothing when it holds this node to have forked.
func (w *worker) isDropped(ctx context.Context, record storage.Peer) bool {
	verdict, err := w.shakeHands(ctx, record.NodeID)
	return err == nil && verdict.Status != handshake.Approved
}

// obtain gets and keeps one cosignature. old is a guess at the witness's size.
func (w *worker) requestCosignature(ctx context.Context, witness string, old uint64, c proof.Checkpoint) error {
	lines, err := w.submit(ctx, old, c)
	if reply, ok := denial(err, http.StatusConflict); ok && reply.Header.Get("Content-Type") == wire.TypeSize {
		if old, err = strconv.ParseUint(strings.TrimSuffix(string(reply.Body), "\n"), 10, 64); err != nil {
			return refusal.BadReply.Errorf("the witness sent a size that is not a number")
		}
		if old > c.Size {
			return refusal.PeerRefused.Errorf("the peer says that it has cosigned this log's origin at size %d, which is past %d", old, c.Size)
		}
		lines, err = w.submit(ctx, old, c)
	}
	if err != nil {
		return err
	}
	quorum, err := proof.NewQuorum(1, witness)
	if err != nil {
		return err
	}
	cosigned := c
	cosigned.Note = slices.Concat(c.Note, lines)
	found, err := quorum.Check(cosigned)
	if err != nil {
		return refusal.BadReply.Errorf("the witness sent no cosignature that its key made for this checkpoint")
	}
	if err := w.locked(ctx, func(*peer) error { w.cosignatures.add(c, found...); return nil }); err != nil {
		return err
	}
	return w.cosignatures.save(ctx)
}

func (w *worker) submit(ctx context.Context, old uint64, c proof.Checkpoint) ([]byte, error) {
	hashes, err := w.registry.View().Consistency(ctx, old, c.Size)
	if err != nil {
		return nil, err
	}
	return w.remote.do(ctx, fetch.Request{
		Method: http.MethodPost, Path: wire.PathWitness, ContentType: "text/plain; charset=utf-8", Body: submission{old, hashes, c.Note}.marshal(),
	})
}

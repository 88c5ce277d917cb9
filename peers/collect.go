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

// witnessGrace is how long a 404 from a peer's witness is not reported. After a peer approves
// this node, its witness does not know this log until the peer's own handshake has finished.
const witnessGrace = time.Second

// An idle log is cosigned again every recosignRounds timeouts, which is once a minute by
// default, for clients that require fresh cosignatures.
const recosignRounds = 6

// collectCosignatures asks the peer to cosign each target checkpoint of the cosignature set. No
// write waits for it. It returns when ctx is done, or when the peer has withdrawn its approval
// of this node.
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

// isDropped repeats the handshake and reports whether the peer has withdrawn its approval.
// Following the peer's log is not enough, because a peer logs nothing when it marks this node as
// forked.
func (w *worker) isDropped(ctx context.Context, record storage.Peer) bool {
	verdict, err := w.shakeHands(ctx, record.NodeID)
	return err == nil && verdict.Status != handshake.Approved
}

// requestCosignature gets, verifies and stores the witness's cosignature on c. old is a guess at
// the size that the witness last cosigned. If the witness corrects it, the request is sent once
// more.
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
		return refusal.BadReply.Errorf("the witness's reply has no valid cosignature on this checkpoint")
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
		Method: http.MethodPost, Path: wire.PathWitness, ContentType: "text/plain; charset=utf-8",
		Body: submission{old, hashes, c.Note}.marshal(),
	})
}

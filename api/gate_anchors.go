package api

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/fednode/fednode/internal/clock"
)

// keepAnchoring logs the queued attestation hashes in batches, and retries a batch that
// fails. Once ctx is done, it returns when the queue is empty or a batch fails.
func (s *server) keepAnchoring(ctx context.Context) {
	for ctx.Err() == nil || len(s.anchors) > 0 {
		var batch [][sha256.Size]byte
		select {
		case first := <-s.anchors:
			batch = append(batch, first)
		case <-ctx.Done():
		}
		for len(s.anchors) > 0 {
			batch = append(batch, <-s.anchors)
		}
		for {
			err := s.registry.AnchorAttestations(context.WithoutCancel(ctx), s.node.Info().ID, batch)
			if err == nil {
				break
			}
			s.logger.Warn("cannot anchor attestations", "count", len(batch), "cause", err)
			if !clock.Sleep(ctx, time.Second) {
				return
			}
		}
	}
}

package tlog

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/tlog/proof"
)

// stallSeconds is how long entries may wait for a checkpoint before the log reports an
// error to writers.
const stallSeconds = 5

// watchCheckpoints publishes each signed checkpoint once Tessera has stored it. Tessera
// has no callback for that, so the checkpoint file is polled after each signature.
func (l *Log) watchCheckpoints(ctx context.Context) {
	for {
		select {
		case <-l.signer.signing:
		case <-ctx.Done():
			return
		}
		size, start := l.signer.signedSize(), time.Now()
		for clock.Sleep(ctx, min(200*time.Microsecond+time.Since(start)/8, checkpointInterval)) {
			if checkpoint, err := l.folder.checkpoint(l.verifier); err == nil && checkpoint.Size >= size && l.isReady(checkpoint) {
				l.publish(checkpoint)
				break
			}
		}
	}
}

// isReady reports whether the stored checkpoint c is the one to publish. Under a witness
// policy, c must meet the policy and differ from the published checkpoint, or the wait for
// fresh cosignatures would end at the old ones.
func (l *Log) isReady(c proof.Checkpoint) bool {
	tree := l.Tree()
	return l.policy == nil || l.policy.isMetBy(c) && (tree == nil || !bytes.Equal(tree.checkpoint.Note, c.Note))
}

func (l *Log) publish(checkpoint proof.Checkpoint) {
	l.update(func(s *status) { s.tree, s.publishErr = &Tree{checkpoint: checkpoint, tiles: l.tiles}, nil })
}

// watchForStall reports an error when entries get no checkpoint. Tessera mentions such
// failures only in its own log output.
func (l *Log) watchForStall(ctx context.Context) {
	var last *Tree
	for waited := 0; clock.Sleep(ctx, time.Second); {
		tree := l.Tree()
		if tree != last || tree != nil && tree.Size() >= l.signer.head().Size {
			last, waited = tree, 0
			continue
		}
		// The only cause that can be fixed from here is a clock that was set back.
		l.folder.ageCheckpoint(checkpointInterval)
		waited++
		if waited == stallSeconds {
			l.update(func(s *status) {
				if s.tree == tree {
					s.publishErr = l.stallError()
				}
			})
		}
	}
}

func (l *Log) stallError() error {
	if l.policy != nil {
		return fmt.Errorf("no checkpoint could be cosigned by the policy's witnesses, and stored, for %d seconds", stallSeconds)
	}
	return fmt.Errorf("no checkpoint could be stored for %d seconds", stallSeconds)
}

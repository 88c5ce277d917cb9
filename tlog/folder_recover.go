package tlog

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
)

// recover checks the folder against the journal before Tessera opens it, and makes Tessera
// continue from the published checkpoint. That also repairs a missing or stale state file,
// from which Tessera would fork the log.
func (l *Log) recover(ctx context.Context, journalSize uint64) error {
	// A state file that cannot be read counts as size zero, and is rewritten.
	state, _ := l.folder.state()
	checkpoint, err := l.folder.checkpoint(l.verifier)
	missing := errors.Is(err, fs.ErrNotExist)
	switch logged := max(checkpoint.Size, state.Size); {
	case err != nil && !missing:
		return fmt.Errorf("%w; %w", err, ErrMismatch)
	case logged > journalSize:
		return fmt.Errorf("the log has %d entries but the journal only %d, and continuing would fork the log; %w",
			logged, journalSize, ErrMismatch)
	case missing && journalSize > 0:
		return fmt.Errorf("the checkpoint is missing, so the size that the log had reached is unknown; %w", ErrMismatch)
	case missing:
		return nil
	}

	tree := &Tree{checkpoint: checkpoint, tiles: l.tiles}
	if err := l.folder.hasEdge(tree.Size()); err != nil {
		return fmt.Errorf("a tile is missing: %w; %w", err, ErrMismatch)
	}
	edge, err := edgeOf(ctx, tree)
	if err != nil {
		return fmt.Errorf("%w; %w", err, ErrMismatch)
	}
	if err := l.checkTail(ctx, tree); err != nil {
		return fmt.Errorf("%w; %w", err, ErrMismatch)
	}
	l.signer.resume(edge)
	l.publish(checkpoint)
	if checkpoint.Size < journalSize {
		l.logger.Info("appending journalled entries that the log lacks", "from", checkpoint.Size, "to", journalSize)
	}
	return l.folder.prepare(stateOf(edge))
}

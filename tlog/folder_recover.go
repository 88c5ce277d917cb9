package tlog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/tessera/api/layout"
)

// ErrMismatch means that [Open] has found the tiles and the journal at odds.
var ErrMismatch = errors.New("nothing was signed")

// recover checks the folder against the journal before Tessera sees it, and
// makes Tessera continue from the published checkpoint. That also mends a
// state file that is missing or stale, from which Tessera would fork the log.
func (l *Log) recover(ctx context.Context, journalSize uint64) error {
	// A state file that cannot be read counts as size zero, and is rewritten.
	state, _ := l.folder.state()
	checkpoint, err := l.folder.checkpoint(l.verifier)
	missing := errors.Is(err, fs.ErrNotExist)
	switch logged := max(checkpoint.Size, state.Size); {
	case err != nil && !missing:
		return fmt.Errorf("%w; %w", err, ErrMismatch)
	case logged > journalSize:
		return fmt.Errorf("the log has %d entries but the journal only %d, and going on would fork the log; %w", logged, journalSize, ErrMismatch)
	case missing && journalSize > 0:
		return fmt.Errorf("the checkpoint is missing, so how far the log had got is unknown; %w", ErrMismatch)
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

// edgeOf returns the right edge of the tiles if it gives the signed root.
func edgeOf(ctx context.Context, tree *Tree) (*compact.Range, error) {
	hashes, err := tree.nodes(ctx, compact.RangeNodes(0, tree.Size(), nil))
	if err != nil {
		return nil, err
	}
	edge, err := ranges.NewRange(0, tree.Size(), hashes)
	if err == nil && !bytes.Equal(stateOf(edge).Root, tree.checkpoint.Root[:]) {
		err = errors.New("the newest tiles do not give the signed root")
	}
	return edge, err
}

// checkTail compares the log's last bundle of entries with the journal.
func (l *Log) checkTail(ctx context.Context, tree *Tree) error {
	if tree.Size() == 0 {
		return nil
	}
	bundle := (tree.Size() - 1) / layout.EntryBundleWidth
	from := bundle * layout.EntryBundleWidth
	logged, err := tree.entries(ctx, bundle)
	if err != nil {
		return err
	}
	leaves, err := l.journal.Leaves(ctx, from, tree.Size())
	if err != nil {
		return err
	}
	for i, leaf := range leaves {
		index := from + uint64(i)
		if _, err := tree.Prove(ctx, index, leaf); errors.Is(err, ErrUnreachable) {
			return err
		} else if err != nil || !bytes.Equal(leaf, logged[i]) {
			return fmt.Errorf("the log and the journal differ at entry %d", index)
		}
	}
	return nil
}

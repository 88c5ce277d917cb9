package tlog

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/storage/posix"

	"github.com/fednode/fednode/internal/clock"
)

// start runs Tessera on the folder, and the workers that feed it and watch it.
func (l *Log) start(ctx context.Context) error {
	// Calls to a stopped Tessera never return, so it must stop after the workers.
	var workers sync.WaitGroup
	tesseraCtx, stopTessera := context.WithCancel(ctx)
	ctx, stopWorkers := context.WithCancel(ctx)
	l.stop = func() {
		stopWorkers()
		workers.Wait()
		stopTessera()
	}

	files := posix.Config{Path: string(l.folder)}
	options := tessera.NewAppendOptions().
		WithCheckpointSigner(l.signer).
		WithCheckpointInterval(checkpointInterval).
		WithCheckpointRepublishInterval(0).
		WithBatching(maxBatch, batchAge)
	if p := l.policy; p != nil {
		files.HTTPClient = p.client
		options.WithWitnesses(p.group, &tessera.WitnessOptions{Timeout: witnessTimeout}).WithCheckpointRepublishInterval(recosignInterval)
	}
	driver, err := posix.New(tesseraCtx, files)
	if err != nil {
		return err
	}
	appender, _, _, err := tessera.NewAppender(tesseraCtx, driver, options)
	if err != nil {
		return err
	}
	l.folder.ageCheckpoint(checkpointInterval)
	if tree := l.Tree(); tree != nil && !l.policy.isMetBy(tree.checkpoint) {
		// Have the checkpoint cosigned now. Otherwise a new policy would take effect only with
		// the next entry.
		l.folder.ageCheckpoint(recosignInterval)
	}
	l.add = appender.Add
	workers.Go(func() { l.follow(ctx) })
	workers.Go(func() { l.watchCheckpoints(ctx) })
	workers.Go(func() { l.watchForStall(ctx) })
	l.Wake()
	return nil
}

// follow copies new journal entries to the log whenever [Log.Wake] is called, and retries
// with backoff.
func (l *Log) follow(ctx context.Context) {
	for {
		select {
		case <-l.wake:
		case <-ctx.Done():
			return
		}
		for delay := checkpointInterval; ; delay = min(2*delay, maxRetryDelay) {
			err := l.catchUp(ctx)
			// Report only from the second attempt on. A first failure may just mean that two of
			// Tessera's batches ran out of order.
			if retried := delay > checkpointInterval; retried && ctx.Err() == nil {
				l.update(func(s *status) { s.appendErr = err })
			}
			if err == nil {
				break
			}
			if !clock.Sleep(ctx, delay) {
				return
			}
		}
	}
}

func (l *Log) catchUp(ctx context.Context) error {
	for ctx.Err() == nil {
		size, err := l.journal.Size(ctx)
		from := l.signer.head().Size
		if err != nil || from >= size {
			return err
		}
		leaves, err := l.journal.Leaves(ctx, from, min(size, from+maxBatch))
		if err != nil {
			return err
		}
		if err := l.append(ctx, from, leaves); err != nil {
			l.signer.rewind(from)
			return err
		}
	}
	return ctx.Err()
}

// append adds leaves to the tree, starting at index from. Tessera may split them into
// batches and continue after one fails, so the result is checked by its root hash. A wrong
// tree is never signed, and the next attempt overwrites it.
func (l *Log) append(ctx context.Context, from uint64, leaves [][]byte) error {
	if err := l.folder.prepare(l.signer.head()); err != nil {
		return err
	}
	l.signer.expect(leaves)
	futures := make([]tessera.IndexFuture, len(leaves))
	for i, leaf := range leaves {
		futures[i] = l.add(ctx, tessera.NewEntry(leaf))
	}
	var failure error
	for _, future := range futures {
		_, err := future()
		failure = cmp.Or(failure, err)
	}
	if failure != nil {
		return fmt.Errorf("appending at index %d: %w", from, failure)
	}
	state, err := l.folder.state()
	if err == nil && !state.equal(l.signer.head()) {
		err = fmt.Errorf("appending at index %d gave a root other than the journal's; the newest tiles may be damaged", from)
	}
	return err
}

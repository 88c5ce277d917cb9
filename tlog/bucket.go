package tlog

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"time"

	"github.com/transparency-dev/merkle/compact"
	"github.com/transparency-dev/tessera/api/layout"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	// syncPause is how long a process may take to hear of a checkpoint, unasked.
	syncPause = 40 * time.Millisecond

	// sharedStall outlasts a failover.
	sharedStall = 20 * time.Second
)

// Shared is where a log is kept that several processes have open.
type Shared struct {
	Bucket Bucket
	Board  Board
}

// A Bucket holds the tiles and the checkpoint, under their C2SP paths. Package bucket has one.
type Bucket interface {
	// Read returns an object and its version, or an error that matches [fs.ErrNotExist].
	Read(ctx context.Context, path string) (data []byte, version string, err error)
	// Replace writes an object if it is still at version, or with none, absent.
	Replace(ctx context.Context, path, version string, data []byte) (next string, err error)
	// Drop deletes the objects whose paths start so.
	Drop(ctx context.Context, start string) error

	// These are Tessera's, which builds the tiles from the bundles.
	SetEntryBundle(ctx context.Context, index uint64, partial uint8, bundle []byte) error
	AwaitIntegration(ctx context.Context, size uint64) (root []byte, err error)
	IntegratedSize(ctx context.Context) (uint64, error)
}

// A Board is where the processes meet. A storage.Cluster is one.
type Board interface {
	// Sync brings the journal and Checkpoint up to date.
	Sync(ctx context.Context) error
	Checkpoint() []byte
	PostCheckpoint(ctx context.Context, size uint64, note []byte) error
	// Lead runs duty whenever this process is the owner, until ctx is done.
	Lead(ctx context.Context, duty func(context.Context))
}

// ErrUnreachable is what a failed read of a bucket matches. Trying again may succeed.
var ErrUnreachable = errors.New("the bucket cannot be used")

// objects reads tiles from a bucket, and a full one in place of a partial that is gone.
type objects struct{ Bucket }

func (o objects) read(ctx context.Context, f file) ([]byte, error) {
	data, _, err := o.Read(ctx, f.path())
	if errors.Is(err, fs.ErrNotExist) && f.id.partial() != 0 {
		data, _, err = o.Read(ctx, f.pathAt(0))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return data, err
}

func (o objects) ReadTile(ctx context.Context, level, index uint64, partial uint8) ([]byte, error) {
	return o.read(ctx, file{id: tileID{level, index, int(partial)}})
}

func (o objects) ReadEntryBundle(ctx context.Context, index uint64, partial uint8) ([]byte, error) {
	return o.read(ctx, file{id: tileID{0, index, int(partial)}, isBundle: true})
}

// openShared returns once there is a checkpoint, which need not cover the journal.
func (l *Log) openShared(ctx context.Context) error {
	if _, err := l.checkBucket(ctx); err != nil {
		return err
	}
	var workers sync.WaitGroup
	working, stop := context.WithCancel(context.WithoutCancel(ctx))
	l.stop = func() { stop(); workers.Wait() }
	workers.Go(func() { l.keepInSync(working) })
	workers.Go(func() { l.shared.Board.Lead(working, l.own) })
	_, err := l.Await(ctx, 0)
	if err != nil {
		l.Close()
	}
	return err
}

// A place is the checkpoint in a bucket, or the start of a log if there is none.
type place struct {
	checkpoint proof.Checkpoint
	version    string
	edge       *compact.Range
}

// checkBucket is [Log.recover] for a shared log. Others may be at work, so it reads in
// the reverse of the order in which they write.
func (l *Log) checkBucket(ctx context.Context) (p place, err error) {
	if err := l.shared.Board.Sync(ctx); err != nil {
		return p, err
	}
	posted, _ := l.verifier.Checkpoint(l.shared.Board.Checkpoint()) // there may be none
	before, _ := l.journal.Size(ctx)
	note, version, err := l.shared.Bucket.Read(ctx, layout.CheckpointPath)
	switch {
	case errors.Is(err, fs.ErrNotExist) && before == 0:
		return place{edge: ranges.NewEmptyRange(0)}, nil
	case errors.Is(err, fs.ErrNotExist):
		return p, fmt.Errorf("the database has a journal, and the bucket has no checkpoint; %w", ErrMismatch)
	case err != nil:
		return p, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	if p.checkpoint, err = l.verifier.Checkpoint(note); err != nil {
		return p, fmt.Errorf("the bucket holds another log: %s; %w", err.Error(), ErrMismatch)
	}
	if err := l.shared.Board.Sync(ctx); err != nil {
		return p, err
	}
	switch size, _ := l.journal.Size(ctx); {
	case p.checkpoint.Size > size:
		return p, fmt.Errorf("the bucket's log has %d entries but the database only %d, and going on would fork the log; %w", p.checkpoint.Size, size, ErrMismatch)
	case p.checkpoint.Size < posted.Size:
		return p, fmt.Errorf("the log has had %d entries, and the bucket has only %d; %w", posted.Size, p.checkpoint.Size, ErrMismatch)
	}
	if integrated, err := l.shared.Bucket.IntegratedSize(ctx); err != nil {
		return p, err
	} else if integrated < p.checkpoint.Size {
		return p, fmt.Errorf("the bucket's log has %d entries, and the database has lost Tessera's record of all past %d; %w", p.checkpoint.Size, integrated, ErrMismatch)
	}
	// No tile that was cached under an earlier checkpoint is to vouch for this one.
	tree := &Tree{checkpoint: p.checkpoint, tiles: newTiles(l.tiles.files)}
	if p.edge, err = edgeOf(ctx, tree); err == nil {
		err = l.checkTail(ctx, tree)
	}
	if p.version = version; err != nil && !errors.Is(err, ErrUnreachable) {
		err = fmt.Errorf("the bucket against the database: %w; %w", err, ErrMismatch)
	}
	return p, err
}

// Sync makes [Log.Tree], and the journal, as new as any other process had them when it
// was called. For a log in a folder it does nothing.
func (l *Log) Sync(ctx context.Context) error {
	if l.shared == nil {
		return nil
	}
	if err := l.shared.Board.Sync(ctx); err != nil {
		return err
	}
	note := l.shared.Board.Checkpoint()
	if tree := l.Tree(); note == nil || tree != nil && bytes.Equal(tree.checkpoint.Note, note) {
		return nil
	}
	checkpoint, err := l.verifier.Checkpoint(note)
	if err != nil {
		return errors.New("the database's checkpoint: " + err.Error())
	}
	l.update(func(s *status) {
		if s.tree == nil || s.tree.Size() <= checkpoint.Size {
			s.tree, s.publishErr = &Tree{checkpoint: checkpoint, tiles: l.tiles}, nil
		}
	})
	return nil
}

// keepInSync serves those who wait, and tells them if that is in vain.
func (l *Log) keepInSync(ctx context.Context) {
	var last *Tree
	for since := time.Now(); clock.Sleep(ctx, syncPause); {
		err := l.Sync(ctx)
		size, _ := l.journal.Size(ctx)
		s := l.status.Load()
		if fmt.Sprint(err) != fmt.Sprint(s.appendErr) && ctx.Err() == nil {
			if err != nil && s.refusal() != nil {
				l.logger.Error("the log still cannot be written", "cause", err)
			}
			l.update(func(s *status) { s.appendErr = err })
		}
		if err != nil || s.tree != last || last != nil && last.Size() >= size {
			last, since = s.tree, time.Now()
		} else if time.Since(since) > sharedStall && s.publishErr == nil {
			l.update(func(s *status) {
				if s.tree == last {
					s.publishErr = fmt.Errorf("no process has stored a checkpoint for %s; the output of the one with the lease says why", sharedStall)
				}
			})
		}
	}
}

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
	// syncPause is how often a process polls the database for a new checkpoint.
	syncPause = 40 * time.Millisecond

	// sharedStall is how long entries may wait for a checkpoint before the log reports an
	// error. It is longer than a failover takes.
	sharedStall = 20 * time.Second
)

// Shared is the storage of a log that the processes of a cluster have open together.
type Shared struct {
	Bucket Bucket
	Board  Board
}

// A Bucket is an object store that contains the tiles and the checkpoint, under their C2SP
// paths. Package bucket implements it on S3.
type Bucket interface {
	// Read returns an object and its version, or an error that matches [fs.ErrNotExist].
	Read(ctx context.Context, path string) (data []byte, version string, err error)
	// Replace is a conditional write. It succeeds only if the object is still at version or,
	// if version is empty, does not exist.
	Replace(ctx context.Context, path, version string, data []byte) (next string, err error)
	// Drop deletes the objects whose paths have the prefix start.
	Drop(ctx context.Context, start string) error

	// These methods are from Tessera's migration API, which builds the tiles from the entry
	// bundles.
	SetEntryBundle(ctx context.Context, index uint64, partial uint8, bundle []byte) error
	AwaitIntegration(ctx context.Context, size uint64) (root []byte, err error)
	IntegratedSize(ctx context.Context) (uint64, error)
}

// A Board is the database through which the processes share the newest checkpoint and
// elect a leader. storage.Cluster implements it.
type Board interface {
	// Sync brings the journal and Checkpoint up to date.
	Sync(ctx context.Context) error
	Checkpoint() []byte
	PostCheckpoint(ctx context.Context, size uint64, note []byte) error
	// Lead runs duty whenever this process is the leader, until ctx is done.
	Lead(ctx context.Context, duty func(context.Context))
}

// ErrUnreachable matches every failure to read from a bucket. A retry may succeed.
var ErrUnreachable = errors.New("the bucket cannot be used")

// objects reads tiles from a bucket. If a partial tile has been deleted, it reads the full
// one.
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

// openShared is [Open] for a bucket. It returns once there is a checkpoint, which need not
// cover the whole journal.
func (l *Log) openShared(ctx context.Context) error {
	if _, err := l.checkBucket(ctx); err != nil {
		return err
	}
	var workers sync.WaitGroup
	working, stop := context.WithCancel(context.WithoutCancel(ctx))
	l.stop = func() { stop(); workers.Wait() }
	workers.Go(func() { l.keepInSync(working) })
	workers.Go(func() { l.shared.Board.Lead(working, l.lead) })
	_, err := l.Await(ctx, 0)
	if err != nil {
		l.Close()
	}
	return err
}

// A bucketState is the checkpoint in a bucket, with its object version and the right edge
// of its tree. Without a checkpoint, it is the empty tree.
type bucketState struct {
	checkpoint proof.Checkpoint
	version    string
	edge       *compact.Range
}

// checkBucket checks the bucket against the database, as [Log.recover] does for a folder.
// Other processes may be writing, so it reads in the reverse of the order in which they
// write.
func (l *Log) checkBucket(ctx context.Context) (p bucketState, err error) {
	if err := l.shared.Board.Sync(ctx); err != nil {
		return p, err
	}
	posted, _ := l.verifier.Checkpoint(l.shared.Board.Checkpoint()) // there may be none
	before, _ := l.journal.Size(ctx)
	note, version, err := l.shared.Bucket.Read(ctx, layout.CheckpointPath)
	switch {
	case errors.Is(err, fs.ErrNotExist) && before == 0:
		return bucketState{edge: ranges.NewEmptyRange(0)}, nil
	case errors.Is(err, fs.ErrNotExist):
		return p, fmt.Errorf("the database has a journal, and the bucket has no checkpoint; %w", ErrMismatch)
	case err != nil:
		return p, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	if p.checkpoint, err = l.verifier.Checkpoint(note); err != nil {
		return p, fmt.Errorf("the bucket contains another log: %s; %w", err.Error(), ErrMismatch)
	}
	if err := l.shared.Board.Sync(ctx); err != nil {
		return p, err
	}
	switch size, _ := l.journal.Size(ctx); {
	case p.checkpoint.Size > size:
		return p, fmt.Errorf("the bucket's log has %d entries but the database only %d, and continuing would fork the log; %w",
			p.checkpoint.Size, size, ErrMismatch)
	case p.checkpoint.Size < posted.Size:
		return p, fmt.Errorf("the log has had %d entries, and the bucket has only %d; %w", posted.Size, p.checkpoint.Size, ErrMismatch)
	}
	if integrated, err := l.shared.Bucket.IntegratedSize(ctx); err != nil {
		return p, err
	} else if integrated < p.checkpoint.Size {
		return p, fmt.Errorf("the bucket's log has %d entries, and the database has lost Tessera's record of all entries after the first %d; %w",
			p.checkpoint.Size, integrated, ErrMismatch)
	}
	// Use an empty cache, so that tiles cached under an earlier checkpoint cannot hide
	// damage.
	tree := &Tree{checkpoint: p.checkpoint, tiles: newTiles(l.tiles.files)}
	if p.edge, err = edgeOf(ctx, tree); err == nil {
		err = l.checkTail(ctx, tree)
	}
	p.version = version
	if err != nil && !errors.Is(err, ErrUnreachable) {
		err = fmt.Errorf("the bucket does not match the database: %w; %w", err, ErrMismatch)
	}
	return p, err
}

// Sync brings [Log.Tree] and the journal up to date with everything that any other process
// had seen when Sync was called. For a log in a folder it does nothing.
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

// keepInSync polls for new checkpoints, which wakes the callers of [Log.Await]. It gives
// them an error if the database fails or no checkpoint comes.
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
					s.publishErr = fmt.Errorf("no process has stored a checkpoint for %s; see the output of the process that holds the lease", sharedStall)
				}
			})
		}
	}
}

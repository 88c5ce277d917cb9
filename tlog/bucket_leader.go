package tlog

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"time"

	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/api/layout"
	"golang.org/x/sync/errgroup"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	// linger is how long a round waits before it starts. Tessera takes a second to begin
	// integrating, so the wait lets the lookup root of new entries join their round instead
	// of needing its own.
	linger = 120 * time.Millisecond

	// maxRound limits a round to 64 tiles, which Tessera must write before its database
	// session times out as idle.
	maxRound  = 64 * layout.TileWidth
	roundTime = 20 * time.Second
	uploads   = 16

	integrationStall = time.Minute

	// A leader that has kept failing for leaderPatience resigns, so that another process can
	// try.
	leaderPatience = 10 * time.Second
)

// lead copies the journal to the bucket for one term of the lease.
//
// Safety does not depend on the lease. Anything that a former leader still writes or signs
// comes from the same journal, and replaces nothing newer.
func (l *Log) lead(ctx context.Context) {
	for healthy := time.Now(); time.Since(healthy) < leaderPatience; {
		ld := &leader{Log: l}
		err := ld.run(ctx)
		if ctx.Err() != nil {
			return
		}
		healthy = cmp.Or(ld.healthy, healthy)
		l.logger.Warn("cannot copy the journal to the bucket", "cause", err)
		clock.Sleep(ctx, time.Second)
	}
}

// A leader is one attempt to keep the bucket up to date. It starts from the bucket's
// state, and ends at its first error.
type leader struct {
	*Log
	bucketState
	signer *signer
	// sign signs a checkpoint, and collects the cosignatures that the policy requires.
	sign func(ctx context.Context, size uint64, root []byte) ([]byte, error)
	// healthy is when it last finished a step without error, and signed is when it last
	// signed.
	healthy, signed time.Time
}

func (ld *leader) run(ctx context.Context) (err error) {
	if ld.bucketState, err = ld.checkBucket(ctx); err != nil {
		return err
	}
	ld.signer = &signer{Verifier: ld.Log.signer.Verifier, key: ld.Log.signer.key}
	ld.signer.resume(ld.edge)
	options, client := tessera.NewAppendOptions().WithCheckpointSigner(ld.signer), http.DefaultClient
	if p := ld.policy; p != nil {
		client = p.client
		options.WithWitnesses(p.group, &tessera.WitnessOptions{Timeout: witnessTimeout})
	}
	ld.sign = options.CheckpointPublisher(leaderReader{leader: ld}, client)

	// The previous leader may have stopped after storing a checkpoint in the bucket, but
	// before posting it to the database.
	if c := ld.checkpoint; c.Note != nil {
		err = ld.shared.Board.PostCheckpoint(ctx, c.Size, c.Note)
	}
	for err == nil {
		switch size, _ := ld.journal.Size(ctx); {
		case size > ld.checkpoint.Size:
			clock.Sleep(ctx, linger)
			err = ld.round(ctx)
		case ld.checkpoint.Note == nil || ld.policy != nil && time.Since(ld.signed) > recosignInterval:
			err = ld.post(ctx, ld.signer.head())
		case !clock.Sleep(ctx, syncPause/4):
			err = ctx.Err()
		}
		if err == nil {
			ld.healthy = time.Now()
		}
	}
	return err
}

// round adds the journal's next entries to the bucket, and posts their checkpoint.
func (ld *leader) round(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roundTime)
	defer cancel()
	integrated, err := ld.shared.Bucket.IntegratedSize(ctx)
	if err := cmp.Or(err, ld.Sync(ctx)); err != nil {
		return err
	}
	size, _ := ld.journal.Size(ctx)
	from := ld.checkpoint.Size
	to, first := max(min(size, from+maxRound), integrated), from-from%layout.TileWidth
	leaves, err := ld.journal.Leaves(ctx, first, to)
	if err != nil {
		return err
	}
	ld.signer.expect(leaves[from-first:])
	root, err := integrate(ctx, ld.shared.Bucket, to, func(put func(file) error) (err error) {
		for at := first; at < to && err == nil; at += layout.TileWidth {
			some := leaves[at-first : min(to, at+layout.TileWidth)-first]
			err = put(file{tileID{0, at / layout.TileWidth, len(some)}, true, bundleOf(some)})
		}
		return err
	})
	if err == nil {
		err = ld.post(ctx, treeState{to, root})
	}
	if err == nil {
		ld.prune(ctx, from, to)
	}
	return err
}

// integrate uploads the entry bundles that list produces, and waits for Tessera to build
// their tiles.
func integrate(ctx context.Context, b Bucket, size uint64, list func(put func(file) error) error) (root []byte, err error) {
	group, uploading := errgroup.WithContext(ctx)
	group.SetLimit(uploads)
	err = list(func(f file) error {
		if f.isBundle {
			group.Go(func() error { return b.SetEntryBundle(uploading, f.id.index, f.id.partial(), f.content) })
		}
		return uploading.Err()
	})
	if err := cmp.Or(group.Wait(), err); err != nil {
		return nil, err
	}
	// Tessera retries forever, so extend the timeout only while it makes progress.
	for reached := uint64(0); ; {
		turn, cancel := context.WithTimeout(ctx, integrationStall)
		root, err := b.AwaitIntegration(turn, size)
		cancel()
		if err == nil {
			return root, nil
		}
		before := reached
		if reached, _ = b.IntegratedSize(ctx); reached <= before { // with an error, it is zero
			return nil, fmt.Errorf("waiting for Tessera to integrate %d entries (see its warnings for the cause): %w", size, err)
		}
	}
}

// post signs a checkpoint, and stores it in the bucket before posting it to the database.
// The bucket thus has every checkpoint that any process has served, and can reveal a
// database that was rolled back.
func (ld *leader) post(ctx context.Context, state treeState) error {
	note, err := ld.sign(ctx, state.Size, state.Root)
	if err != nil {
		return err
	}
	if ld.version, err = ld.shared.Bucket.Replace(ctx, layout.CheckpointPath, ld.version, note); err != nil {
		return fmt.Errorf("storing the checkpoint: %w", err)
	}
	ld.checkpoint, ld.signed = proof.Checkpoint{Size: state.Size, Note: note}, time.Now()
	return cmp.Or(ld.shared.Board.PostCheckpoint(ctx, state.Size, note), ld.Sync(ctx))
}

// prune drops the partial versions of the tiles that have become full.
func (ld *leader) prune(ctx context.Context, from, to uint64) {
	for level := uint64(0); from/layout.TileWidth < to/layout.TileWidth; level++ {
		from, to = from/layout.TileWidth, to/layout.TileWidth
		paths := []string{layout.TilePath(level, from, 0)}
		if level == 0 {
			paths = append(paths, layout.EntriesPath(from, 0))
		}
		for _, path := range paths {
			if err := ld.shared.Bucket.Drop(ctx, path+".p/"); err != nil && ctx.Err() == nil {
				ld.logger.Warn("cannot delete old partial tiles", "cause", err)
			}
		}
	}
}

// A leaderReader implements the part of tessera.LogReader that Tessera needs to call
// witnesses.
type leaderReader struct {
	tessera.LogReader
	leader *leader
}

func (r leaderReader) ReadCheckpoint(context.Context) ([]byte, error) {
	if note := r.leader.checkpoint.Note; note != nil {
		return note, nil
	}
	return nil, fs.ErrNotExist
}

func (r leaderReader) ReadTile(ctx context.Context, level, index uint64, partial uint8) ([]byte, error) {
	return r.leader.tiles.files.ReadTile(ctx, level, index, partial)
}

// Upload writes the log with checkpoint c into a bucket, from the journal, which must
// match c. The bucket may contain what an earlier upload of the same log has left, but no
// other checkpoint.
func Upload(ctx context.Context, b Bucket, journal Journal, c proof.Checkpoint, v *proof.Verifier) error {
	note, version, err := b.Read(ctx, layout.CheckpointPath)
	if old, notOurs := v.Checkpoint(note); err == nil && (notOurs != nil || old.Size > c.Size) {
		return errors.New("the bucket contains another log, or a longer version of this one")
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if integrated, err := b.IntegratedSize(ctx); err != nil || integrated > c.Size {
		return cmp.Or(err, errors.New("the database has been used for a longer log"))
	}
	root, err := integrate(ctx, b, c.Size, func(put func(file) error) error { return walkTo(ctx, journal, c, put) })
	if err != nil {
		return err
	}
	if _, err := edgeOf(ctx, &Tree{checkpoint: c, tiles: newTiles(objects{b})}); err != nil || !bytes.Equal(root, c.Root[:]) {
		return fmt.Errorf("the tiles in the bucket do not give the signed root; use a new database and an empty bucket: %w",
			cmp.Or(err, ErrDiffers))
	}
	_, err = b.Replace(ctx, layout.CheckpointPath, version, c.Note)
	return err
}

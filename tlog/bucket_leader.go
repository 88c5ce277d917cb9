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
	// Tessera begins to integrate a second after it is asked. A round therefore waits
	// for linger, so that the root of its entries joins them and needs no round of its own.
	linger = 120 * time.Millisecond

	// maxRound is 64 tiles, which Tessera must write before its session counts as idle.
	maxRound  = 64 * layout.TileWidth
	roundTime = 20 * time.Second
	uploads   = 16

	integrationStall = time.Minute

	// An owner that has failed for ownerPatience lets another process try.
	ownerPatience = 10 * time.Second
)

// own copies the journal to the bucket for one term.
//
// None of this needs the lease to be safe. What a process that has lost it may yet
// write or sign is of the same journal, and replaces nothing newer.
func (l *Log) own(ctx context.Context) {
	for sound := time.Now(); time.Since(sound) < ownerPatience; {
		o := &owner{Log: l}
		err := o.run(ctx)
		if ctx.Err() != nil {
			return
		}
		sound = cmp.Or(o.sound, sound)
		l.logger.Warn("cannot copy the journal to the bucket", "cause", err)
		clock.Sleep(ctx, time.Second)
	}
}

// An owner starts from what the bucket has, and ends at its first failure.
type owner struct {
	*Log
	place
	signer *signer
	// sign has the policy's witnesses cosign too.
	sign func(ctx context.Context, size uint64, root []byte) ([]byte, error)
	// sound is when it last knew of no fault, and signed when it last signed.
	sound, signed time.Time
}

func (o *owner) run(ctx context.Context) (err error) {
	if o.place, err = o.checkBucket(ctx); err != nil {
		return err
	}
	o.signer = &signer{Verifier: o.Log.signer.Verifier, key: o.Log.signer.key}
	o.signer.resume(o.edge)
	options, client := tessera.NewAppendOptions().WithCheckpointSigner(o.signer), http.DefaultClient
	if p := o.policy; p != nil {
		client = p.client
		options.WithWitnesses(p.group, &tessera.WitnessOptions{Timeout: witnessTimeout})
	}
	o.sign = options.CheckpointPublisher(ownerReader{owner: o}, client)

	// The last owner may have stopped between the bucket and the board.
	if c := o.checkpoint; c.Note != nil {
		err = o.shared.Board.PostCheckpoint(ctx, c.Size, c.Note)
	}
	for err == nil {
		switch size, _ := o.journal.Size(ctx); {
		case size > o.checkpoint.Size:
			clock.Sleep(ctx, linger)
			err = o.round(ctx)
		case o.checkpoint.Note == nil || o.policy != nil && time.Since(o.signed) > recosignInterval:
			err = o.post(ctx, o.signer.head())
		case !clock.Sleep(ctx, syncPause/4):
			err = ctx.Err()
		}
		if err == nil {
			o.sound = time.Now()
		}
	}
	return err
}

func (o *owner) round(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, roundTime)
	defer cancel()
	integrated, err := o.shared.Bucket.IntegratedSize(ctx)
	if err := cmp.Or(err, o.Sync(ctx)); err != nil {
		return err
	}
	size, _ := o.journal.Size(ctx)
	from := o.checkpoint.Size
	to, first := max(min(size, from+maxRound), integrated), from-from%layout.TileWidth
	leaves, err := o.journal.Leaves(ctx, first, to)
	if err != nil {
		return err
	}
	o.signer.expect(leaves[from-first:])
	root, err := integrate(ctx, o.shared.Bucket, to, func(put func(file) error) (err error) {
		for at := first; at < to && err == nil; at += layout.TileWidth {
			some := leaves[at-first : min(to, at+layout.TileWidth)-first]
			err = put(file{tileID{0, at / layout.TileWidth, len(some)}, true, bundleOf(some)})
		}
		return err
	})
	if err == nil {
		err = o.post(ctx, treeState{to, root})
	}
	if err == nil {
		o.prune(ctx, from, to)
	}
	return err
}

// integrate stores the bundles that list gives, and has Tessera build their tiles.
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
	// Tessera tries for ever, so it gets more time only while it gets further.
	for reached := uint64(0); ; {
		turn, cancel := context.WithTimeout(ctx, integrationStall)
		root, err := b.AwaitIntegration(turn, size)
		if cancel(); err == nil {
			return root, nil
		}
		before := reached
		if reached, _ = b.IntegratedSize(ctx); reached <= before { // with an error, it is zero
			return nil, fmt.Errorf("waiting for Tessera to integrate %d entries, whose warnings say why it has not: %w", size, err)
		}
	}
}

// post puts a checkpoint into the bucket before any process shows it, so that the bucket
// can tell of a database that has gone back.
func (o *owner) post(ctx context.Context, state treeState) error {
	note, err := o.sign(ctx, state.Size, state.Root)
	if err != nil {
		return err
	}
	if o.version, err = o.shared.Bucket.Replace(ctx, layout.CheckpointPath, o.version, note); err != nil {
		return fmt.Errorf("storing the checkpoint: %w", err)
	}
	o.checkpoint, o.signed = proof.Checkpoint{Size: state.Size, Note: note}, time.Now()
	return cmp.Or(o.shared.Board.PostCheckpoint(ctx, state.Size, note), o.Sync(ctx))
}

// prune drops the partial versions of the tiles that have become full.
func (o *owner) prune(ctx context.Context, from, to uint64) {
	for level := uint64(0); from/layout.TileWidth < to/layout.TileWidth; level++ {
		from, to = from/layout.TileWidth, to/layout.TileWidth
		paths := []string{layout.TilePath(level, from, 0)}
		if level == 0 {
			paths = append(paths, layout.EntriesPath(from, 0))
		}
		for _, path := range paths {
			if err := o.shared.Bucket.Drop(ctx, path+".p/"); err != nil && ctx.Err() == nil {
				o.logger.Warn("cannot delete old partial tiles", "cause", err)
			}
		}
	}
}

// An ownerReader is as much of a log's reader as Tessera needs to call witnesses.
type ownerReader struct {
	tessera.LogReader
	owner *owner
}

func (r ownerReader) ReadCheckpoint(context.Context) ([]byte, error) {
	if note := r.owner.checkpoint.Note; note != nil {
		return note, nil
	}
	return nil, fs.ErrNotExist
}

func (r ownerReader) ReadTile(ctx context.Context, level, index uint64, partial uint8) ([]byte, error) {
	return r.owner.tiles.files.ReadTile(ctx, level, index, partial)
}

// Upload makes a bucket the log of c, which the journal must hold. The bucket may have
// what an earlier upload of the same log has left, and no other checkpoint.
func Upload(ctx context.Context, b Bucket, journal Journal, c proof.Checkpoint, v *proof.Verifier) error {
	note, version, err := b.Read(ctx, layout.CheckpointPath)
	if old, notOurs := v.Checkpoint(note); err == nil && (notOurs != nil || old.Size > c.Size) {
		return errors.New("the bucket holds another log, or more of this one")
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
		return fmt.Errorf("the tiles in the bucket do not give the signed root; use a new database and an empty bucket: %w", cmp.Or(err, ErrDiffers))
	}
	_, err = b.Replace(ctx, layout.CheckpointPath, version, c.Note)
	return err
}

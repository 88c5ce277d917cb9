// Package tlog maintains a node's transparency log: a Tessera Merkle log whose entries are
// exactly those of a journal. A single node keeps the log in a local folder, and a cluster
// keeps it in an S3 bucket.
//
// The only way to append to a [Log] is to append to its [Journal]. The log then copies the
// entries that it lacks, in order. A start after a crash, a retry after a failed write and
// an ordinary write therefore all run the same code.
//
// Tessera signs whatever its files say, so it is never given the key. It gets a signer
// that computes the journal's Merkle tree independently, and signs no other tree.
//
// Files named folder*.go serve only the local folder. Files named bucket*.go serve only a
// cluster's bucket, whose S3 client is package bucket. Both backends share the rest:
//
//	log.go     the Log and its status
//	signer.go  the signer of checkpoints
//	tree.go    inclusion and consistency proofs, and serving tiles
//	tiles.go   reading and caching tiles
//	verify.go  checking tiles and checkpoints against the journal
//	policy.go  the outside witnesses that must cosign
//
// This package is part of the fednode server and is not meant for import by other
// programs. Its exported names stay compatible.
package tlog

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/client"

	"github.com/fednode/fednode/tlog/proof"
)

const (
	// maxBatch bounds the memory and the latency of one round of appends.
	maxBatch = 8192

	// batchAge is short because the journal has already done the batching.
	batchAge = 500 * time.Microsecond

	// checkpointInterval is the shortest interval that Tessera's POSIX storage allows.
	checkpointInterval = 100 * time.Millisecond

	// maxRetryDelay caps the backoff after a failed append, and so limits how long a
	// repaired disk goes unnoticed.
	maxRetryDelay = 2 * time.Second
)

// A Journal is a durable list of leaves that only grows.
type Journal interface {
	Size(ctx context.Context) (uint64, error)
	// Leaves returns the leaves in the range [from, to).
	Leaves(ctx context.Context, from, to uint64) ([][]byte, error)
}

// Config describes a log. Policy and Logger are optional.
type Config struct {
	// Dir is the log's folder. The caller keeps other processes out of it.
	Dir string
	// Shared, if set, keeps the log in a cluster's bucket instead of in Dir.
	Shared  *Shared
	Origin  string
	Key     ed25519.PrivateKey
	Journal Journal
	Policy  *Policy
	Logger  *slog.Logger
}

// A Log is a transparency log that follows a [Journal]. It is safe for concurrent use.
type Log struct {
	folder   folder
	shared   *Shared
	journal  Journal
	policy   *Policy
	signer   *signer
	verifier *proof.Verifier
	tiles    *tiles
	add      tessera.AddFn
	logger   *slog.Logger

	wake chan struct{}
	stop func()

	statusMu sync.Mutex // orders writers; readers only load
	status   atomic.Pointer[status]
}

// A status is an immutable snapshot of the log's state. An update stores a new one, and
// closes the old one's replaced channel.
type status struct {
	tree *Tree
	// appendErr is why tiles cannot be written, and publishErr is why checkpoints cannot.
	appendErr, publishErr error
	// paused is the cause given to [Log.Pause], or nil.
	paused   error
	replaced chan struct{}
}

func (s *status) err() error { return cmp.Or(s.appendErr, s.publishErr) }

func (s *status) refusal() error { return cmp.Or(s.err(), s.paused) }

var errClosed = errors.New("the log is closed")

// Open checks the log's folder against the journal, or creates the folder, and returns
// once a published checkpoint covers the whole journal. With [Config.Shared] it checks the
// bucket instead, and returns as soon as there is any checkpoint.
func Open(ctx context.Context, cfg Config) (*Log, error) {
	signer, verifier, err := newSigner(cfg.Origin, cfg.Key)
	if err != nil {
		return nil, err
	}
	l := &Log{
		folder: folderAt(cfg.Dir), journal: cfg.Journal, policy: cfg.Policy, signer: signer, verifier: verifier,
		tiles:  newTiles(client.FileFetcher{Root: cfg.Dir}),
		logger: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		wake:   make(chan struct{}, 1),
	}
	l.status.Store(&status{replaced: make(chan struct{})})
	l.shared = cfg.Shared
	if l.shared != nil {
		l.tiles = newTiles(objects{l.shared.Bucket})
		if err := l.openShared(ctx); err != nil {
			return nil, err
		}
		return l, nil
	}
	size, err := l.journal.Size(ctx)
	if err != nil {
		return nil, err
	}
	if err := l.recover(ctx, size); err != nil {
		return nil, fmt.Errorf("log in %s: %w", cfg.Dir, err)
	}

	if err = l.start(context.WithoutCancel(ctx)); err == nil {
		_, err = l.Await(ctx, size)
	}
	if err != nil {
		l.Close()
		return nil, fmt.Errorf("log in %s: %w", cfg.Dir, err)
	}
	return l, nil
}

// Wake tells the log that the journal has grown.
func (l *Log) Wake() { notify(l.wake) }

// Tree returns the newest published tree. Successive calls never return an older one.
func (l *Log) Tree() *Tree { return l.status.Load().tree }

// Err returns why the log cannot take entries at present, or nil.
func (l *Log) Err() error { return l.status.Load().refusal() }

// Pause makes [Log.Err] return cause, which tells writers to add no more entries. Entries
// that are already in the journal are still published. Pause(nil) ends the pause.
func (l *Log) Pause(cause error) { l.update(func(s *status) { s.paused = cause }) }

// Await returns the newest published tree once it has at least size entries.
// An error does not mean that they will never be logged: the log keeps trying.
func (l *Log) Await(ctx context.Context, size uint64) (*Tree, error) {
	for {
		s := l.status.Load()
		if s.tree != nil && s.tree.Size() >= size {
			return s.tree, nil
		}
		if err := s.err(); err != nil {
			return nil, err
		}
		select {
		case <-s.replaced:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Close stops the log after the batch in flight. The next [Open] publishes any entries
// that were not yet published.
func (l *Log) Close() {
	l.signer.close()
	l.stop()
	l.update(func(s *status) { s.appendErr = errClosed })
}

func (l *Log) update(change func(*status)) {
	l.statusMu.Lock()
	defer l.statusMu.Unlock()
	old := l.status.Load()
	next := *old
	next.replaced = make(chan struct{})
	change(&next)
	l.status.Store(&next)
	close(old.replaced)

	switch was, is := old.refusal(), next.refusal(); {
	case was == nil && is != nil && !errors.Is(is, errClosed):
		l.logger.Error("the log cannot be written; writes are refused until it can", "cause", is)
	case was != nil && is == nil:
		l.logger.Info("the log takes writes again")
	}
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

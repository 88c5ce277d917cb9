package peers

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/proof"
)

const (
	// roundTime is the least between two checkpoints that peers are asked to
	// cosign. If each took the newest whenever it was free, then under load no two
	// might ever sign the same one.
	roundTime = 500 * time.Millisecond

	// openRounds are kept for a slow witness to join, which is longer than the
	// default timeout. Older ones stay only while they have no better successor.
	openRounds = 32
	maxRounds  = 256

	// maxCosignatures keeps a note within the 100 signatures that verifiers read.
	maxCosignatures = 64
)

// A ledger holds the cosignatures of the node's own checkpoints.
type ledger struct {
	store storage.Store
	// outside is the witnesses whose cosignatures come with the checkpoint, or nil.
	outside *proof.Quorum
	saveMu  sync.Mutex // orders snapshots on their way to the store

	mu       sync.Mutex
	rounds   []round // by size
	observed []byte  // the last note that was searched for outside cosignatures
	next     proof.Checkpoint
	replaced chan struct{} // closed when next is
}

// A round is a checkpoint with only the log's signature, and the signature
// line of each witness by its key.
type round struct {
	checkpoint proof.Checkpoint
	lines      map[string]string
}

func newLedger(n *node.Node) (l *ledger, err error) {
	l = &ledger{store: n.Store(), replaced: make(chan struct{})}
	if vkeys := n.Policy().Witnesses(); vkeys != nil {
		l.outside, err = proof.NewQuorum(1, vkeys...)
	}
	return l, err
}

// load adds what is stored for the log with this key.
func (l *ledger) load(ctx context.Context, vkey string) error {
	stored, err := l.store.Cosignatures(ctx)
	if err != nil {
		return err
	}
	for _, s := range stored {
		c, err := storedCheckpoint(vkey, s.Checkpoint)
		if err != nil {
			return err
		}
		l.add(c, proof.Cosignature{VKey: s.Witness, Line: s.Line})
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.observed = nil // its lines may be newer than those
	return nil
}

// pace names the checkpoints that peers are to cosign, until ctx is done.
func (l *ledger) pace(ctx context.Context, r *registry.Registry) {
	for size := uint64(0); ctx.Err() == nil; {
		// The wait is bounded because one on a log in trouble lasts to its end.
		wait, cancel := context.WithTimeout(ctx, 10*roundTime)
		c := r.Await(wait, size).Checkpoint()
		if cancel(); c.Size == size {
			continue
		}
		l.observe(c)
		l.mu.Lock()
		close(l.replaced)
		l.next, l.replaced, size = bare(c), make(chan struct{}), c.Size
		l.mu.Unlock()
		clock.Sleep(ctx, roundTime)
	}
}

// bare returns c with only the first signature, which is the log's.
func bare(c proof.Checkpoint) proof.Checkpoint {
	text, signatures := splitNote(c.Note)
	c.Note = slices.Clip(c.Note[:len(text)+1+bytes.IndexByte(signatures, '\n')+1])
	return c
}

func (l *ledger) target() (c proof.Checkpoint, replaced <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.next, l.replaced
}

// observe takes in the outside cosignatures of a published checkpoint.
func (l *ledger) observe(c proof.Checkpoint) {
	if l.outside == nil {
		return
	}
	l.mu.Lock()
	known := bytes.Equal(l.observed, c.Note)
	l.mu.Unlock()
	if known {
		return
	}
	found, _ := l.outside.Check(c) // however few
	l.add(bare(c), found...)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.observed = c.Note
}

func (l *ledger) add(c proof.Checkpoint, cosignatures ...proof.Cosignature) {
	l.mu.Lock()
	defer l.mu.Unlock()
	i, ok := slices.BinarySearchFunc(l.rounds, c.Size, func(r round, size uint64) int { return cmp.Compare(r.checkpoint.Size, size) })
	if !ok {
		l.rounds = slices.Insert(l.rounds, i, round{c, map[string]string{}})
	}
	for _, s := range cosignatures {
		l.rounds[i].lines[s.VKey] = s.Line
	}
	l.rounds = worthKeeping(l.rounds, openRounds)
}

// worthKeeping returns the newest few rounds, and each older one that has a
// set of witnesses which no newer one has.
func worthKeeping(rounds []round, newest int) (kept []round) {
	for _, r := range slices.Backward(rounds) {
		if len(kept) < newest || len(kept) < maxRounds && !slices.ContainsFunc(kept, r.isWithin) {
			kept = append(kept, r)
		}
	}
	slices.Reverse(kept)
	return kept
}

func (r round) isWithin(other round) bool {
	for witness := range r.lines {
		if other.lines[witness] == "" {
			return false
		}
	}
	return true
}

// keep drops the cosignatures of all other witnesses.
func (l *ledger) keep(isWitness func(vkey string) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.rounds {
		maps.DeleteFunc(r.lines, func(witness, _ string) bool { return !isWitness(witness) })
	}
}

func (l *ledger) save(ctx context.Context) error {
	l.saveMu.Lock()
	defer l.saveMu.Unlock()
	var all []storage.Cosignature
	l.mu.Lock()
	for _, r := range worthKeeping(l.rounds, 0) {
		for witness, line := range r.lines {
			all = append(all, storage.Cosignature{Witness: witness, Checkpoint: string(r.checkpoint.Note), Line: line})
		}
	}
	l.mu.Unlock()
	return l.store.PutCosignatures(ctx, all)
}

// newest returns the largest size that a witness has cosigned, or zero.
func (l *ledger) newest(witness string) uint64 {
	size, _ := l.newestLine(witness)
	return size
}

func (l *ledger) newestLine(witness string) (size uint64, line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range slices.Backward(l.rounds) {
		if line = r.lines[witness]; line != "" {
			return r.checkpoint.Size, line
		}
	}
	return 0, ""
}

// Witnessed returns the newest checkpoint within view that has n cosignatures,
// if that covers the entry at index. If any witnesses are named, by their
// keys, only theirs count.
func (f *Federation) Witnessed(view registry.View, index uint64, n int, witnesses []string) (proof.Checkpoint, error) {
	l := f.ledger
	l.observe(view.Checkpoint())
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range slices.Backward(l.rounds) {
		signers := slices.DeleteFunc(slices.Sorted(maps.Keys(r.lines)), func(witness string) bool {
			return witnesses != nil && !slices.Contains(witnesses, witness)
		})
		signers = signers[:min(len(signers), maxCosignatures)]
		if c := r.checkpoint; len(signers) >= n && index < c.Size && c.Size <= view.Size() {
			c.Note = slices.Clone(c.Note)
			for _, witness := range signers {
				c.Note = append(c.Note, r.lines[witness]...)
			}
			return c, nil
		}
	}
	return proof.Checkpoint{}, refusal.NotWitnessedYet.Errorf("witnessed: no checkpoint that covers entry %d has that many cosignatures yet", index)
}

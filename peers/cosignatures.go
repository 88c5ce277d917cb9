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
type cosignatureSet struct {
	store storage.Store
	// outside is the witnesses whose cosignatures come with the checkpoint, or nil.
	external *proof.Quorum
	saveMu   sync.Mutex // orders snapshots on their way to the store

	mu       sync.Mutex
	rounds   []round // by size
	observed []byte  // the last note that was searched for external cosignatures
	next     proof.Checkpoint
	replaced chan struct{} // closed when next is
}

// A round is a checkpoint with only the log's signature, and the signature
// line of each witness by its key.
type round struct {
	checkpoint proof.Checkpoint
	lines      map[string]string
}

func newCosignatureSet(n *node.Node) (s *cosignatureSet, err error) {
	s = &cosignatureSet{store: n.Store(), replaced: make(chan struct{})}
	if vkeys := n.Policy().Witnesses(); vkeys != nil {
		s.external, err = proof.NewQuorum(1, vkeys...)
	}
	return s, err
}

// load adds what is stored for the log with this key.
func (s *cosignatureSet) load(ctx context.Context, vkey string) error {
	stored, err := s.store.Cosignatures(ctx)
	if err != nil {
		return err
	}
	for _, row := range stored {
		c, err := storedCheckpoint(vkey, row.Checkpoint)
		if err != nil {
			return err
		}
		s.add(c, proof.Cosignature{VKey: row.Witness, Line: row.Line})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.observed = nil // its lines may be newer than those
	return nil
}

// pace names the checkpoints that peers are to cosign, until ctx is done.
func (s *cosignatureSet) pickTargets(ctx context.Context, r *registry.Registry) {
	for size := uint64(0); ctx.Err() == nil; {
		// The wait is bounded because one on a log in trouble lasts to its end.
		wait, cancel := context.WithTimeout(ctx, 10*roundTime)
		c := r.Await(wait, size).Checkpoint()
		if cancel(); c.Size == size {
			continue
		}
		s.observe(c)
		s.mu.Lock()
		close(s.replaced)
		s.next, s.replaced, size = withoutCosignatures(c), make(chan struct{}), c.Size
		s.mu.Unlock()
		clock.Sleep(ctx, roundTime)
	}
}

// bare returns c with only the first signature, which is the log's.
func withoutCosignatures(c proof.Checkpoint) proof.Checkpoint {
	text, signatures := splitNote(c.Note)
	c.Note = slices.Clip(c.Note[:len(text)+1+bytes.IndexByte(signatures, '\n')+1])
	return c
}

func (s *cosignatureSet) target() (c proof.Checkpoint, replaced <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.next, s.replaced
}

// observe takes in the outside cosignatures of a published checkpoint.
func (s *cosignatureSet) observe(c proof.Checkpoint) {
	if s.external == nil {
		return
	}
	s.mu.Lock()
	known := bytes.Equal(s.observed, c.Note)
	s.mu.Unlock()
	if known {
		return
	}
	found, _ := s.external.Check(c) // however few
	s.add(withoutCosignatures(c), found...)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.observed = c.Note
}

func (s *cosignatureSet) add(c proof.Checkpoint, cosignatures ...proof.Cosignature) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i, ok := slices.BinarySearchFunc(s.rounds, c.Size, func(r round, size uint64) int { return cmp.Compare(r.checkpoint.Size, size) })
	if !ok {
		s.rounds = slices.Insert(s.rounds, i, round{c, map[string]string{}})
	}
	for _, added := range cosignatures {
		s.rounds[i].lines[added.VKey] = added.Line
	}
	s.rounds = worthKeeping(s.rounds, openRounds)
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
func (s *cosignatureSet) keep(isWitness func(vkey string) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.rounds {
		maps.DeleteFunc(r.lines, func(witness, _ string) bool { return !isWitness(witness) })
	}
}

func (s *cosignatureSet) save(ctx context.Context) error {
	s.saveMu.Lock()
	defer s.saveMu.Unlock()
	var all []storage.Cosignature
	s.mu.Lock()
	for _, r := range worthKeeping(s.rounds, 0) {
		for witness, line := range r.lines {
			all = append(all, storage.Cosignature{Witness: witness, Checkpoint: string(r.checkpoint.Note), Line: line})
		}
	}
	s.mu.Unlock()
	return s.store.PutCosignatures(ctx, all)
}

// newest returns the largest size that a witness has cosigned, or zero.
func (s *cosignatureSet) newest(witness string) uint64 {
	size, _ := s.newestLine(witness)
	return size
}

func (s *cosignatureSet) newestLine(witness string) (size uint64, line string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range slices.Backward(s.rounds) {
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
	s := f.cosignatures
	s.observe(view.Checkpoint())
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range slices.Backward(s.rounds) {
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

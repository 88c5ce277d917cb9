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
	// roundTime is the minimum interval between two checkpoints that peers are asked to cosign.
	// If each peer were sent the newest checkpoint whenever it was free, then under load no two
	// peers might ever cosign the same one.
	roundTime = 500 * time.Millisecond

	// The newest openRounds rounds are always kept, so that a slow witness can still join them.
	// They span more than the default timeout. Older rounds are kept as worthKeeping describes,
	// up to maxRounds in all.
	openRounds = 32
	maxRounds  = 256

	// maxCosignatures keeps a note within the 100 signatures that verifiers read.
	maxCosignatures = 64
)

// A cosignatureSet contains the cosignatures on the node's own checkpoints.
type cosignatureSet struct {
	store storage.Store
	// external is the witnesses that are not peers, or nil. Their cosignatures are already on a
	// checkpoint when the log publishes it.
	external *proof.Quorum
	saveMu   sync.Mutex // orders snapshots on their way to the store

	mu       sync.Mutex
	rounds   []round // sorted by size
	observed []byte  // the last note that was searched for external cosignatures
	next     proof.Checkpoint
	replaced chan struct{} // closed when next is replaced
}

// A round is one checkpoint and its cosignatures. checkpoint has only the log's own signature,
// and lines maps each witness's key to its signature line.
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

// load adds the stored cosignatures. vkey is the key of the node's log.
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
	s.observed = nil // observe it again, since its cosignatures may be newer than the stored ones
	return nil
}

// pickTargets chooses the checkpoints that peers are asked to cosign, at most one per roundTime,
// until ctx is done.
func (s *cosignatureSet) pickTargets(ctx context.Context, r *registry.Registry) {
	for size := uint64(0); ctx.Err() == nil; {
		// The wait has a timeout because, on a failing log, Await returns only when its context
		// ends.
		wait, cancel := context.WithTimeout(ctx, 10*roundTime)
		c := r.Await(wait, size).Checkpoint()
		cancel()
		if c.Size == size {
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

// withoutCosignatures returns c with only its first signature, which is the log's.
func withoutCosignatures(c proof.Checkpoint) proof.Checkpoint {
	text, signatures := splitNote(c.Note)
	c.Note = slices.Clip(c.Note[:len(text)+1+bytes.IndexByte(signatures, '\n')+1])
	return c
}

// target returns the checkpoint that peers should cosign, and a channel that is closed when
// another one replaces it.
func (s *cosignatureSet) target() (c proof.Checkpoint, replaced <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.next, s.replaced
}

// observe adds the external cosignatures that are on a published checkpoint.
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
	found, _ := s.external.Check(c) // keep the valid ones, even if they are not a quorum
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

// worthKeeping returns the given number of newest rounds, and each older round whose witnesses
// have not all cosigned one newer round.
func worthKeeping(rounds []round, newest int) (kept []round) {
	for _, r := range slices.Backward(rounds) {
		if len(kept) < newest || len(kept) < maxRounds && !slices.ContainsFunc(kept, r.isWithin) {
			kept = append(kept, r)
		}
	}
	slices.Reverse(kept)
	return kept
}

// isWithin reports whether every witness of r has also cosigned other.
func (r round) isWithin(other round) bool {
	for witness := range r.lines {
		if other.lines[witness] == "" {
			return false
		}
	}
	return true
}

// keep drops the cosignatures of every key for which isWitness is false.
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

// Witnessed returns the newest checkpoint in view that has at least n cosignatures and covers
// the entry at index. If witnesses is not nil, only cosignatures by those keys count.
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
	return proof.Checkpoint{}, refusal.NotWitnessedYet.Errorf(
		"witnessed: no checkpoint that covers entry %d has that many cosignatures yet", index)
}

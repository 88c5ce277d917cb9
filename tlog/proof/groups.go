package proof

import (
	"errors"
	"slices"

	"github.com/fednode/fednode/internal/refusal"
)

// maxAlternatives limits the sets of witnesses that [Quorum.Find] asks for.
const maxAlternatives = 32

// A rule is one witness, or else a group that is met when threshold of its members are.
type rule struct {
	witness   *witness
	threshold int
	members   []rule
}

func (r rule) witnesses() (all []*witness) {
	if r.witness != nil {
		return []*witness{r.witness}
	}
	for _, member := range r.members {
		all = append(all, member.witnesses()...)
	}
	return all
}

func (r rule) isMetBy(vkeys []string) bool {
	if r.witness != nil {
		return slices.Contains(vkeys, r.witness.vkey)
	}
	met := 0
	for _, member := range r.members {
		if member.isMetBy(vkeys) {
			met++
		}
	}
	return met >= r.threshold
}

// fewest returns the smallest number of cosignatures that can meet r.
func (r rule) fewest() (n int) {
	if r.witness != nil {
		return 1
	}
	var counts []int
	for _, member := range r.members {
		counts = append(counts, member.fewest())
	}
	slices.Sort(counts)
	for _, count := range counts[:r.threshold] {
		n += count
	}
	return n
}

// alternatives returns up to maxAlternatives sets of keys, each of which is just enough to meet r.
func (r rule) alternatives() [][]string {
	if r.witness != nil {
		return [][]string{{r.witness.vkey}}
	}
	// meeting[k] has the sets that meet k of the members so far.
	meeting := make([][][]string, r.threshold+1)
	meeting[0] = [][]string{nil}
	for _, member := range r.members {
		own := member.alternatives()
		for k := r.threshold; k > 0; k-- {
			for _, set := range meeting[k-1] {
				for _, more := range own[:min(len(own), maxAlternatives-len(meeting[k]))] {
					meeting[k] = append(meeting[k], slices.Concat(set, more))
				}
			}
		}
	}
	return meeting[r.threshold]
}

// Find gets from a node the newest checkpoint that meets the quorum. ask must return the node's
// newest checkpoint that n of the witnesses with these keys have cosigned.
//
// A node only counts cosignatures, so its first answer may have too many from one group and too
// few from another. Find then asks for up to 32 sets of witnesses that would meet the quorum. If
// the node has none, Find returns its error, whose code is not_witnessed_yet. The node may have
// lied, so pass the result to [Quorum.Check].
func (q *Quorum) Find(ask func(n int, vkeys []string) (Checkpoint, error)) (Checkpoint, error) {
	c, err := ask(q.Needed(), slices.Clone(q.vkeys))
	if err != nil {
		return c, err
	}
	if found, err := q.Check(c); err == nil || len(found) < q.Needed() {
		return c, nil
	}
	var newest Checkpoint
	var notYet error
	for _, vkeys := range q.rule.alternatives() {
		switch c, err := ask(len(vkeys), vkeys); {
		case errors.Is(err, refusal.NotWitnessedYet):
			notYet = err
		case err != nil:
			return c, err
		case c.Size >= newest.Size:
			newest = c
		}
	}
	if newest.Note == nil {
		return newest, notYet
	}
	return newest, nil
}

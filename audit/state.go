package audit

import (
	"slices"

	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/lookup"
)

const stateHeader = "fednode audit state 1"

// A state is the registry as the rules have it after the log's first Next
// entries. Its exported fields are the state file.
type state struct {
	VKey string
	// Checkpoint is the newest whose tiles were checked, and Edge is the roots of
	// its complete subtrees. It may cover more than has been replayed.
	Checkpoint string
	Edge       [][]byte
	// Fork is the first that was found. It stands even if the log goes back.
	Fork *Finding

	// AuditorRules is the version of the rules that the program which wrote the file knew, and
	// LogRules the one that the log has moved on to. Both are zero for the first.
	AuditorRules, LogRules uint64

	Next        uint64
	Authorities authorities
	// Terms are those of each peer that is admitted, by its node id.
	Terms map[string]wire.Terms
	// Notices has the document that is the last word on each topic.
	Notices map[rules.Topic][]byte
	Counts
	Findings []Finding

	// The last root was entry RootIndex, and of RootSize entries. Pending is what
	// came after those, in order. Diverged means that the root was wrong.
	RootIndex, RootSize uint64
	Pending             []update
	Diverged            bool

	holders map[string]string
	// tree is as of the last root.
	tree    lookup.Tree
	scratch []lookup.Leaf
}

// An update is what one entry did to the lookup tree.
type update struct {
	Index         uint64
	Before, After []lookup.Leaf
}

func newState(vkey string) *state {
	return &state{VKey: vkey, Authorities: authorities{}, Terms: map[string]wire.Terms{}, Notices: map[rules.Topic][]byte{}}
}

// derive fills in what the file does not hold.
func (s *state) derive() {
	s.holders = map[string]string{}
	var leaves []lookup.Leaf
	for uri, a := range s.Authorities {
		for _, entity := range a.Entities {
			s.holders[entity] = uri
		}
		leaves = appendLeaves(leaves, a.Entities, a.Value())
	}
	for _, u := range slices.Backward(s.Pending) {
		for _, l := range u.After {
			leaves = append(leaves, lookup.Leaf{Key: l.Key})
		}
		leaves = append(leaves, u.Before...)
	}
	s.tree = lookup.Tree{}.Update(leaves)
}

func appendLeaves(leaves []lookup.Leaf, entities []string, value lookup.Hash) []lookup.Leaf {
	leaves = slices.Grow(leaves, len(entities))
	for _, entity := range entities {
		leaves = append(leaves, lookup.Leaf{Key: lookup.Key(entity), Value: value})
	}
	return leaves
}

func (s *state) Authority(uri string) (*rules.Authority, error) { return s.Authorities[uri], nil }
func (s *state) Holder(entity string) (string, error)           { return s.holders[entity], nil }
func (s *state) Latest(topic rules.Topic) ([]byte, error)       { return s.Notices[topic], nil }

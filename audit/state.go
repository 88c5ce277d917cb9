package audit

import (
	"slices"

	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/lookup"
)

const stateHeader = "fednode audit state 1"

// A state is the registry that results from replaying the log's first Next entries. Its exported
// fields are saved in the state file, and must not be renamed.
type state struct {
	VKey string
	// Checkpoint is the newest checkpoint whose tiles were checked, and Edge is the roots of its
	// complete subtrees. It may cover more entries than have been replayed.
	Checkpoint string
	Edge       [][]byte
	// Fork is the first fork that was found. It is still reported if the log returns to its
	// earlier history.
	Fork *Finding

	// AuditorRules is the version of the rules in the program that wrote the file, and LogRules
	// is the latest version that the log has used. Zero means the first version.
	AuditorRules, LogRules uint64

	Next        uint64
	Authorities authorities
	// Terms has the logged terms of each admitted peer, by node id.
	Terms map[string]wire.Terms
	// Notices has the latest document on each topic.
	Notices map[rules.Topic][]byte
	Counts
	Findings []Finding

	// RootIndex is the log index of the last lookup root, and RootSize is the number of entries
	// that it covered. Pending is the changes after those entries, in order. Diverged means that
	// the last root was wrong.
	RootIndex, RootSize uint64
	Pending             []update
	Diverged            bool

	holders map[string]string
	// tree is the lookup tree as of the last root.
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

// derive rebuilds the fields that are not saved in the file.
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

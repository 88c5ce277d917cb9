package peers

import (
	"context"
	"sync"
	"time"
)

// A Tally counts the cases in which a node does not serve everything that it was given.
type Tally struct {
	// Disputes is the number of open disputes. Withheld is the number of entities that a
	// manifest lists but has not been granted.
	Disputes, Withheld int
}

// A Summary is the [Tally] of the whole node, and the tally of each peer by node id.
type Summary struct {
	Tally
	Peers map[string]Tally
}

func (s *Summary) add(nodeID string, t Tally) {
	s.Disputes, s.Withheld = s.Disputes+t.Disputes, s.Withheld+t.Withheld
	if nodeID != "" {
		s.Peers[nodeID] = Tally{s.Peers[nodeID].Disputes + t.Disputes, s.Peers[nodeID].Withheld + t.Withheld}
	}
}

// A summaryCache keeps a summary for [restFactor] times as long as it took to compute, because
// anyone may request one.
type summaryCache struct {
	mu    sync.Mutex
	last  Summary
	until time.Time
}

// Summary counts the open disputes and the withheld entities. The result is shared, so the
// caller must not modify it.
func (f *Federation) Summary(ctx context.Context) (Summary, error) {
	c := &f.summary
	c.mu.Lock()
	defer c.mu.Unlock()
	if start := time.Now(); !start.Before(c.until) {
		s, err := f.count(ctx)
		if err != nil {
			return Summary{}, err
		}
		c.last, c.until = s, start.Add(restFactor*time.Since(start))
	}
	return c.last, nil
}

func (f *Federation) count(ctx context.Context) (Summary, error) {
	s, nodeIDs := Summary{Peers: map[string]Tally{}}, map[string]string{}
	for _, p := range f.List() {
		nodeIDs[p.ID] = p.NodeID
	}
	disputes, err := f.disputesStillOpen(ctx)
	if err != nil {
		return s, err
	}
	for _, d := range disputes {
		if !d.Dismissed {
			s.add(nodeIDs[d.PeerID], Tally{Disputes: 1})
		}
	}
	withholdings, err := f.store.Withholdings(ctx)
	if err != nil {
		return s, err
	}
	for _, listed := range withholdings {
		w, err := f.registry.Withholding(ctx, listed.Authority)
		if err != nil {
			return s, err
		}
		s.add(w.Via, Tally{Withheld: len(w.Entities)})
	}
	return s, nil
}

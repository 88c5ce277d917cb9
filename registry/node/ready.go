package node

import (
	"context"
	"errors"
	"sync"
	"time"
)

const probePause = time.Second

// A probe detects that the journal can be written again after a failure. It makes a test
// write, because a node that reports itself not ready may be sent no real ones.
type probe struct {
	mu            sync.Mutex
	last          time.Time
	recoveredFrom error
}

// Ready returns why the node cannot take writes at present, or nil.
func (n *Node) Ready(ctx context.Context) error {
	if err := n.log.Err(); err != nil {
		return err
	}
	failure, p := n.registry.Failure(), &n.probe
	p.mu.Lock()
	defer p.mu.Unlock()
	if failure == nil || errors.Is(failure, p.recoveredFrom) {
		return nil
	}
	if time.Since(p.last) > probePause {
		p.last = time.Now()
		if n.store.Probe(ctx) == nil {
			p.recoveredFrom = failure
			return nil
		}
	}
	return failure
}

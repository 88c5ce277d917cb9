package node

import (
	"context"
	"errors"
	"sync"
	"time"
)

const probePause = time.Second

// A probe finds out that the journal can be written again. No write may come to
// show it, since a node that is not ready is sent none.
type probe struct {
	mu     sync.Mutex
	last   time.Time
	mended error
}

// Ready returns why the node cannot take writes at present, or nil.
func (n *Node) Ready(ctx context.Context) error {
	if err := n.log.Err(); err != nil {
		return err
	}
	failure, p := n.registry.Failure(), &n.probe
	p.mu.Lock()
	defer p.mu.Unlock()
	if failure == nil || errors.Is(failure, p.mended) {
		return nil
	}
	if time.Since(p.last) > probePause {
		if p.last = time.Now(); n.store.Probe(ctx) == nil {
			p.mended = failure
			return nil
		}
	}
	return failure
}

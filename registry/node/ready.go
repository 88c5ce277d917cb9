package node

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/fednode/fednode/internal/safefile"
)

const (
	// probeBytes is room for a batch of ordinary writes.
	probeBytes = 1 << 20
	probePause = time.Second
)

// A probe finds out that a disk has room again. No write may come to show it,
// since a node that is not ready is sent none.
type probe struct {
	mu     sync.Mutex
	last   time.Time
	mended error
}

// Ready returns why the node cannot take writes at present, or nil.
func (n *Node) Ready() error {
	if err := n.log.Err(); err != nil {
		return err
	}
	failure, p := n.registry.Failure(), &n.probe
	p.mu.Lock()
	defer p.mu.Unlock()
	if !errors.Is(failure, p.mended) && failure != nil && time.Since(p.last) > probePause {
		path := n.dir.Journal() + ".probe"
		if p.last = time.Now(); errors.Join(safefile.Replace(path, make([]byte, probeBytes), 0o600), os.Remove(path)) == nil {
			p.mended = failure
		}
	}
	if errors.Is(failure, p.mended) {
		return nil
	}
	return failure
}

package registry

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/lookup"
)

const (
	// rootPause is the minimum time between two roots. Logging them faster would not help, because
	// at most one could get a checkpoint in that time.
	rootPause = 100 * time.Millisecond

	// keptRoots and keptChanges limit the old roots that stay in memory. Old roots let the node
	// answer a lookup under a checkpoint that witnesses took some seconds to cosign. Their trees
	// cost about 1 KiB for each later change.
	keptRoots   = 64
	keptChanges = 50_000
)

// An indexer updates the lookup tree from the journal in the background, and logs a new root
// whenever there are new events. An idle log therefore ends in a root that covers all the entries
// before it, and a client needs no other entry to know that the root is current.
type indexer struct {
	registry *Registry
	woken    chan struct{}
	roots    atomic.Pointer[rootList]

	stop    context.CancelFunc
	stopped chan struct{}

	// Only one goroutine uses the state.
	state
}

// A state is the lookup tree after the journal's first size events.
type state struct {
	tree    lookup.Tree
	size    uint64
	changes int // the number of leaf changes since the indexer started
}

// A rootList is the newest roots, oldest first. It is immutable: the indexer stores a new list, and
// then closes the old one's replaced channel.
type rootList struct {
	roots    []root
	replaced chan struct{}
}

// A root is a state of the tree, and the event that logged its root hash.
type root struct {
	state
	event storage.Event
}

// covers reports whether r is also the root after n events.
func (r root) covers(n uint64) bool { return n <= r.size || r.event.Index == r.size && n == r.size+1 }

// within returns the newest root among the log's first size entries.
func (l *rootList) within(size uint64) (root, bool) {
	for _, r := range slices.Backward(l.roots) {
		if r.event.Index < size {
			return r, true
		}
	}
	return root{}, false
}

func startIndexer(r *Registry, lead func(context.Context, func(context.Context))) *indexer {
	ctx, stop := context.WithCancel(context.Background())
	x := &indexer{registry: r, woken: make(chan struct{}, 1), stop: stop, stopped: make(chan struct{})}
	x.roots.Store(&rootList{replaced: make(chan struct{})})
	x.wake()
	if lead != nil {
		go x.runShared(ctx, lead)
	} else {
		go x.run(ctx)
	}
	return x
}

func (x *indexer) wake() {
	select {
	case x.woken <- struct{}{}:
	default:
	}
}

func (x *indexer) run(ctx context.Context) {
	defer close(x.stopped)
	for last := false; !last; {
		select {
		case <-x.woken:
		case <-ctx.Done():
		}
		last = ctx.Err() != nil
		// Do not cancel the write of a root that may still be journalled, or an older root could end
		// up after a newer one.
		logged, err := x.catchUp(context.WithoutCancel(ctx))
		if err != nil {
			x.wake() // retry; the write path has already logged the error
			clock.Sleep(ctx, 10*rootPause)
		} else if logged {
			clock.Sleep(ctx, rootPause)
		}
	}
}

// close stops the indexer. It waits until a last root is logged, or ctx is done.
func (x *indexer) close(ctx context.Context) {
	x.stop()
	select {
	case <-x.stopped:
	case <-ctx.Done():
	}
}

// catchUp logs a root, unless the journal already ends in a root that covers every event before it.
func (x *indexer) catchUp(ctx context.Context) (logged bool, err error) {
	r, known := x.registry, x.roots.Load().roots
	asOf := r.now().Truncate(time.Millisecond)
	size, err := r.store.Size(ctx)
	if err == nil {
		x.state, err = x.advance(ctx, size)
	}
	if err != nil {
		return false, err
	}
	if !isRootDue(known, size) {
		return false, nil
	}
	if len(known) == 0 {
		if resumed, err := x.resume(ctx); resumed || err != nil {
			return false, err
		}
	}
	err = x.logRoot(ctx, x.state, asOf, storage.Effect{})
	return err == nil, err
}

func isRootDue(known []root, size uint64) bool {
	return size > 0 && (len(known) == 0 || !known[len(known)-1].covers(size))
}

// advance returns the state after size events. It does not change the indexer's state.
func (x *indexer) advance(ctx context.Context, size uint64) (state, error) {
	var changes []lookup.Leaf
	err := x.registry.store.HeadsAt(ctx, x.size, size, func(key, value lookup.Hash) {
		if len(changes) == cap(changes) {
			changes = slices.Grow(changes, len(changes)) // double the capacity: at startup there can be millions
		}
		changes = append(changes, lookup.Leaf{Key: key, Value: value})
	})
	if err != nil {
		return x.state, err
	}
	return state{x.tree.Update(changes), size, x.changes + len(changes)}, nil
}

func (x *indexer) logRoot(ctx context.Context, of state, asOf time.Time, effect storage.Effect) error {
	leaf := entry.Entry{Type: entry.IndexRoot, Time: asOf, Size: of.size, Root: of.tree.Root()}.Marshal()
	s := &step{decide: func(storage.Tx, time.Time) (decision, error) {
		return decision{event: storage.Event{Leaf: leaf}, effect: &effect}, nil
	}}
	if err := x.registry.journal(ctx, &write{steps: []*step{s}, ignoresLogError: x.registry.isShared}); err != nil {
		return err
	}
	x.add(root{of, s.event})
	return nil
}

// resume adopts the root at the end of the journal if it matches the tree, so that a restart logs
// no new root.
func (x *indexer) resume(ctx context.Context) (bool, error) {
	events, err := x.registry.store.Events(ctx, x.size-1, x.size)
	if err != nil {
		return false, err
	}
	e, err := entry.Parse(events[0].Leaf)
	ok := err == nil && e.Type == entry.IndexRoot && e.Size == x.size-1 && e.Root == x.tree.Root()
	if ok {
		x.add(root{state{x.tree, e.Size, x.changes}, events[0]})
	}
	return ok, nil
}

func (x *indexer) add(r root) {
	old := x.roots.Load()
	kept := old.roots[max(0, len(old.roots)+1-keptRoots):]
	// Keep the newest root that a checkpoint covers until a checkpoint covers the next one.
	published := x.registry.View().Size()
	for len(kept) > 1 && r.changes-kept[0].changes > keptChanges && kept[1].event.Index < published {
		kept = kept[1:]
	}
	x.roots.Store(&rootList{slices.Concat(kept, []root{r}), make(chan struct{})})
	close(old.replaced)
}

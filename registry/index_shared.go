package registry

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/fednode/fednode/internal/clock"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// rootTopic lets the processes of a cluster find roots without reading every leaf.
var rootTopic = sha256.Sum256([]byte("root\x00"))

const rootPoll = 20 * time.Millisecond

// runShared is the indexer's loop in a cluster. It computes the tree for each root that any process
// logs. While this process holds the lease, it logs the roots itself. The lease prevents an older
// root from being logged after a newer one.
func (x *indexer) runShared(ctx context.Context, lead func(context.Context, func(context.Context))) {
	var term atomic.Pointer[context.Context]
	resigned := make(chan struct{})
	go func() {
		defer close(resigned)
		lead(ctx, func(ctx context.Context) {
			term.Store(&ctx)
			<-ctx.Done()
		})
	}()
	var synced *context.Context
	for pause := time.Duration(0); clock.Sleep(ctx, pause); {
		var err error
		leading := term.Load()
		if leading != synced {
			// The previous leader's roots are all in the journal by now, but this process may not have
			// read them yet.
			if err = x.registry.Sync(ctx); err == nil {
				synced = leading
			}
		}
		pause = rootPoll
		if err == nil {
			err = x.follow(ctx)
		}
		if err == nil && leading != nil && (*leading).Err() == nil {
			var logged bool
			if logged, err = x.lead(*leading); logged {
				pause = rootPause
			}
		}
		if err != nil && ctx.Err() == nil && !errors.Is(err, storage.ErrDeposed) {
			x.registry.logger.Warn("cannot keep the lookup tree", "cause", err)
			pause, synced = 10*rootPause, nil
		}
	}
	<-resigned
	close(x.stopped)
}

// follow adopts the newest roots that this process does not have yet, going back at least to one
// that a checkpoint covers.
func (x *indexer) follow(ctx context.Context) error {
	r, known := x.registry, x.roots.Load().roots
	size, err := r.store.Size(ctx)
	if err != nil || size == 0 {
		return err
	}
	var events []storage.Event
	for below := size; len(events) < keptRoots || below >= r.View().Size(); below = events[len(events)-1].Index {
		e, err := r.store.Latest(ctx, below, rootTopic)
		if errors.Is(err, storage.ErrNotFound) || err == nil && len(known) > 0 && e.Index <= known[len(known)-1].event.Index {
			break
		} else if err != nil {
			return err
		}
		events = append(events, e)
	}
	if events == nil && len(known) == 0 {
		// A journal imported from a single node's folder may end in a root that was stored without
		// rootTopic.
		if events, err = r.store.Events(ctx, size-1, size); err != nil {
			return err
		}
	}
	for _, e := range slices.Backward(events) {
		if err := x.adopt(ctx, e); err != nil {
			return err
		}
	}
	return nil
}

func (x *indexer) adopt(ctx context.Context, e storage.Event) error {
	logged, err := entry.Parse(e.Leaf)
	if err != nil || logged.Type != entry.IndexRoot {
		return err
	}
	next, err := x.advance(ctx, logged.Size)
	if err != nil {
		return err
	}
	if next.tree.Root() != logged.Root {
		return fmt.Errorf("the root of entry %d does not match this process's lookup tree", e.Index)
	}
	x.state = next
	x.add(root{next, e})
	return nil
}

// lead logs a root if one is due. It advances the indexer's state only once the root is logged,
// because another process may log the next root, at a smaller size.
func (x *indexer) lead(ctx context.Context) (logged bool, err error) {
	known, asOf := x.roots.Load().roots, x.registry.now().Truncate(time.Millisecond)
	size, err := x.registry.store.Size(ctx)
	if err != nil || !isRootDue(known, size) {
		return false, err
	}
	next, err := x.advance(ctx, size)
	if err == nil {
		// Do not cancel the write of a root that may still be journalled.
		err = x.logRoot(context.WithoutCancel(ctx), next, asOf, storage.Effect{Topics: [][sha256.Size]byte{rootTopic}})
	}
	if err != nil {
		return false, err
	}
	x.state = next
	return true, nil
}

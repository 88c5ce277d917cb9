package registry

import (
	"context"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/lookup"
)

// lookupTimeout is many times longer than a healthy node takes to log a root.
const lookupTimeout = 5 * time.Second

// An Answer is what one logged root of the lookup tree says about an entity.
type Answer struct {
	// View's checkpoint covers Root, the event that logged the root hash.
	View View
	Root storage.Event
	Path lookup.Proof
	// Head is the entity's manifest, or the revocation of its key. It is zero if
	// the entity has no holder.
	Head storage.Event
}

// Lookup answers from the newest published root. If entity has changed since that root, or the root
// covers fewer than size entries, it first waits for the next root.
//
// If no new root can be logged in time, a single node answers from the root that it has. A process
// in a cluster refuses instead, because the other processes may have accepted later writes.
func (r *Registry) Lookup(ctx context.Context, entity string, size uint64) (Answer, error) {
	if r.index == nil {
		return Answer{}, refusal.NotFound.Errorf("this registry keeps no lookup tree")
	}
	key, arrival := lookup.Key(entity), r.View().Size()
	head, err := r.store.Head(ctx, entity)
	if err != nil {
		return Answer{}, err
	}
	var deadline time.Time
	for patient := true; ; {
		view, list := r.View(), r.index.roots.Load()
		newest, ok := list.within(view.Size())
		if ok && (!patient && !r.isShared || newest.covers(arrival) || newest.covers(size) && newest.tree.Get(key) == head) {
			return view.answer(ctx, newest, entity)
		}
		if !patient {
			return Answer{}, refusal.Unavailable.Errorf("the node has not yet logged a lookup root to answer from")
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(lookupTimeout)
		}
		patient = r.awaitRoot(ctx, deadline, view, list)
	}
}

// awaitRoot waits for a newer root than the newest in list that view covers. It reports whether
// there may be one now.
func (r *Registry) awaitRoot(ctx context.Context, deadline time.Time, view View, list *rootList) bool {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if n := len(list.roots); n > 0 && list.roots[n-1].event.Index >= view.Size() {
		_, err := r.log.Await(ctx, view.Size()+1)
		return err == nil
	}
	if len(list.roots) > 0 && r.log.Err() != nil {
		return false
	}
	select {
	case <-list.replaced:
		return true
	case <-ctx.Done():
		return false
	}
}

// Earlier returns what the newest root among the log's first size entries says
// of the same entity, if the registry still has that root's tree.
func (a Answer) Earlier(ctx context.Context, entity string, size uint64) (earlier Answer, ok bool, err error) {
	if a.Root.Index < size {
		return a, true, nil
	}
	old, ok := a.View.registry.index.roots.Load().within(size)
	if ok {
		earlier, err = a.View.answer(ctx, old, entity)
	}
	return earlier, ok, err
}

func (v View) answer(ctx context.Context, r root, entity string) (Answer, error) {
	key := lookup.Key(entity)
	a := Answer{View: v, Root: r.event, Path: r.tree.Prove(key)}
	if a.Path.Leaf == nil || a.Path.Leaf.Key != key {
		return a, nil
	}
	// A manifest may be logged several times, and its last entry says what is withheld now.
	h, err := v.registry.store.Holding(ctx, r.size, entity)
	a.Head = h.Event
	if err == nil && h.Hash != a.Path.Leaf.Value {
		a.Head, err = v.registry.store.Event(ctx, r.size, a.Path.Leaf.Value)
	}
	return a, err
}

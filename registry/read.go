package registry

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// A View is the registry as of one published checkpoint.
type View struct {
	*tlog.Tree
	registry *Registry
}

// View returns the newest view. It includes every write that has been acknowledged.
func (r *Registry) View() View { return View{r.log.Tree(), r} }

// Await returns the newest view once it has more than n events, or else when
// ctx is done.
func (r *Registry) Await(ctx context.Context, n uint64) View {
	if _, err := r.log.Await(ctx, max(n, n+1)); err != nil {
		// If the log is failing, wait for ctx anyway. Returning at once would make long-polling peers
		// spin.
		<-ctx.Done()
	}
	return r.View()
}

// Resolve returns the event of the manifest that speaks for entity now.
func (v View) Resolve(ctx context.Context, entity string) (storage.Event, error) {
	h, err := v.registry.store.Holding(ctx, v.Size(), entity)
	if err != nil {
		return storage.Event{}, notFound(err, "no manifest names %.200q", entity)
	}
	switch whyNotServed(h.Standing, v.registry.now()) {
	case suspended:
		return storage.Event{}, refusal.NotFound.Errorf("%.200q is not served, because the peer that its manifest came from has retired it",
			entity)
	case refusal.Revoked:
		return storage.Event{}, refusal.Revoked.Errorf("the key that spoke for %.200q is revoked", entity)
	case refusal.Expired:
		return storage.Event{}, refusal.Expired.Errorf("the manifest that names %.200q expired at %s", entity, syntax.FormatTime(h.Expires))
	default:
		return h.Event, nil
	}
}

// Census counts the authorities by how their entities resolve now.
func (v View) Census(ctx context.Context) (storage.Census, error) {
	return v.registry.store.Census(ctx, v.Size(), v.registry.now())
}

// suspended is the status of a suspended authority in a [Listing]. Its entities resolve as not
// found.
const suspended refusal.Code = "suspended"

// whyNotServed returns the reason why a manifest is no longer served, or "" if it is served.
func whyNotServed(s storage.Standing, now time.Time) refusal.Code {
	switch {
	case s.Suspended:
		return suspended
	case s.Revoked:
		return refusal.Revoked
	case !now.Before(s.Expires):
		return refusal.Expired
	}
	return ""
}

// History returns up to limit events, starting at index from, of the authorities that have held
// entity, from the times when they held it. next is the index at which the next page starts, or
// zero.
//
// It leaves out the events that log a manifest again to grant it other entities, because clients
// that know only version 1 of the rules would refuse them.
func (v View) History(ctx context.Context, entity string, from uint64, limit int) (page []Record, next uint64, err error) {
	events, next, err := v.registry.store.History(ctx, v.Size(), entity, from, limit)
	if err == nil {
		page, err = v.proveAll(ctx, events)
	}
	return page, next, notFound(err, "no manifest has ever named %.200q", entity)
}

// HistoryWithGrants is [View.History] with no event left out.
func (v View) HistoryWithGrants(ctx context.Context, entity string, from uint64, limit int) (page []Record, next uint64, err error) {
	events, next, err := v.registry.store.HistoryWithGrants(ctx, v.Size(), entity, from, limit)
	if err == nil {
		page, err = v.proveAll(ctx, events)
	}
	return page, next, notFound(err, "no manifest has ever named %.200q", entity)
}

func (v View) proveAll(ctx context.Context, events []storage.Event) ([]Record, error) {
	records := make([]Record, len(events))
	for i, e := range events {
		proof, err := v.Prove(ctx, e.Index, e.Leaf)
		if err != nil {
			return nil, err
		}
		records[i] = Record{e, proof}
	}
	return records, nil
}

// A Listing is an authority's latest manifest.
type Listing struct {
	Manifest *manifest.Manifest
	Index    uint64
	// Status is "valid", "expired", "revoked" or "suspended".
	Status string
	// Withheld is the number of the manifest's entities that the authority does not hold.
	Withheld int
}

// List returns up to limit authorities whose URI starts with prefix, in byte order, starting at the
// URI from. next is the URI at which the next page starts, or "".
func (v View) List(ctx context.Context, prefix, from string, limit int) (page []Listing, next string, err error) {
	holdings, next, err := v.registry.store.Holdings(ctx, v.Size(), prefix, from, limit)
	if err != nil {
		return nil, "", err
	}
	now := v.registry.now()
	for _, h := range holdings {
		m, leaf, err := storedPublication(h.Event)
		if err != nil {
			return nil, "", err
		}
		page = append(page, Listing{m, h.Index, string(cmp.Or(whyNotServed(h.Standing, now), "valid")), leaf.Withheld.Count()})
	}
	return page, next, nil
}

// Events returns up to limit events from index from.
func (v View) Events(ctx context.Context, from uint64, limit int) ([]storage.Event, error) {
	if from >= v.Size() {
		return nil, nil
	}
	return v.registry.store.Events(ctx, from, min(v.Size(), from+uint64(limit)))
}

// Document returns the logged document with this hash.
func (v View) Document(ctx context.Context, hash [sha256.Size]byte) ([]byte, error) {
	document, err := v.registry.store.Document(ctx, v.Size(), hash)
	return document, notFound(err, "no logged document has the hash %x", hash)
}

func notFound(err error, format string, args ...any) error {
	if errors.Is(err, storage.ErrNotFound) {
		return refusal.NotFound.Errorf(format, args...)
	}
	return err
}

// restartTopic is the topic of every manifest that starts a new chain of keys for a known
// authority.
var restartTopic = sha256.Sum256([]byte("restart\x00"))

// Restarted returns the authorities that have had a recovery, or a first manifest after a
// retirement, in the events from index from on.
func (v View) Restarted(ctx context.Context, from uint64) (authorities []string, err error) {
	for below := v.Size(); below > from; {
		e, err := v.registry.store.Latest(ctx, below, restartTopic)
		if err != nil || e.Index < from {
			return authorities, unlessNotFound(err)
		}
		leaf, err := storedLeaf(e)
		if err != nil {
			return nil, err
		}
		authorities, below = append(authorities, leaf.Subject), e.Index
	}
	return authorities, nil
}

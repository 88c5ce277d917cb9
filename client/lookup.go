package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

var (
	// ErrRevoked means that the key which spoke for an entity is revoked.
	ErrRevoked error = refusal.Revoked
	// ErrStale means that the node's own log shows its answer to be out of date.
	ErrStale error = refusal.LookupStale
)

// maxGap bounds the entries that are read to bring a root up to date. A
// healthy node leaves none, and one that cannot write leaves its last batches.
const maxGap = 20_000

// Currency says how far an answer is known to be current.
type Currency struct {
	// Size is that of the log for which the answer holds. The node had shown the
	// client nothing larger when it gave the answer.
	Size uint64
	// Time is when, by its own clock, the node computed the root. An idle node
	// computes none, so that can be long ago.
	Time time.Time
	// Root is the root's entry.
	Root proof.Inclusion
	// Cosignatures are those of [Config.Witnesses] on Root's checkpoint. Without
	// [Config.MaxAge], a manifest whose own entry is cosigned may have none here.
	Cosignatures []proof.Cosignature
}

// An Answer is what stands for an entity, with proof.
type Answer struct {
	// Record has no Manifest if the entity has no holder, or a revoked one. Its
	// Currency is always set.
	Record
	// Revocation is that of the holder's key. Only an audit checks who signed it.
	Revocation *manifest.Revocation
	// Err is what [Client.Resolve] would return: nil, or one that matches
	// [ErrNotFound], [ErrRevoked], [manifest.ErrExpired] or [manifest.ErrNotYetValid].
	Err error
}

// Lookup proves what the node's log has for entity now, even if that is
// nothing. An error means that it has proved nothing.
func (c *Client) Lookup(ctx context.Context, entity string) (Answer, error) {
	return retryOvertaken(func() (Answer, error) { return c.lookUp(ctx, entity) })
}

func (c *Client) lookUp(ctx context.Context, entity string) (Answer, error) {
	x, err := c.begin(ctx)
	if err != nil {
		return Answer{}, err
	}
	size, err := x.freshSize(ctx)
	if err != nil {
		return Answer{}, err
	}
	l, err := x.lookup(ctx, entity, size)
	if err != nil {
		return Answer{}, err
	}
	// On a busy node there are entries past any root. The next one covers them.
	if size = max(size, l.Root.Checkpoint.Size); l.reach() < size {
		if l, err = x.lookup(ctx, entity, size); err != nil {
			return Answer{}, err
		}
	}
	if err := x.checkGap(ctx, l, entity, size); err != nil {
		return Answer{}, err
	}
	a, err := x.answer(ctx, l, entity, max(size, l.reach()))
	if err == nil && a.Manifest != nil {
		err = x.checkPins(ctx, entity, &a.Record)
	}
	if err != nil {
		return Answer{}, err
	}
	return a, nil
}

type lookup struct {
	proof.Lookup
	documentProof string
}

// reach returns the size of the log that the root speaks for by itself.
func (l lookup) reach() uint64 {
	if size := l.Root.Entry.Size; size < l.Root.Index {
		return size
	}
	return l.Root.Index + 1
}

func (x exchange) lookup(ctx context.Context, entity string, size uint64) (l lookup, err error) {
	reply, err := x.site.Do(ctx, get(fmt.Sprintf("%s%s?document_proof=1&size=%d", wire.PathLookup, url.PathEscape(entity), size)))
	if err != nil {
		return l, evasion(err, "a lookup")
	}
	var members wire.Lookup
	if err := ijson.Unmarshal(reply, &members); err != nil {
		return l, refusal.BadReply.Errorf("the node's lookup: %s", err.Error())
	}
	if l.Lookup, err = x.verifier.Lookup(reply, entity); err != nil {
		return l, fmt.Errorf("the node's lookup: %w", err)
	}
	l.documentProof = members.DocumentProof
	return l, x.accept(ctx, l.Root.Checkpoint)
}

// checkGap reads the entries from the root's reach up to size, if there are
// any, and refuses the answer if one of them could have changed it.
func (x exchange) checkGap(ctx context.Context, l lookup, entity string, size uint64) error {
	from := l.reach()
	if from >= size {
		return nil
	}
	if size-from > maxGap {
		return refusal.LookupStale.Errorf("the node answers from a root of %d entries, and its log has %d", from, size)
	}
	cursor, err := x.cursorAt(ctx, from)
	for x.floor = size; err == nil && cursor.Next < size; {
		var page Page
		page, err = x.events(ctx, cursor, 0)
		for _, e := range page.Events {
			if e.Index < size && l.isOutdatedBy(e, entity) {
				return refusal.LookupStale.Errorf("the node answers from a root of %d entries, which its own entry %d (%s) has outdated", l.Root.Entry.Size, e.Index, e.Entry.Type)
			}
		}
		cursor = page.Cursor
	}
	return err
}

func (l lookup) isOutdatedBy(e Event, entity string) bool {
	switch {
	case e.Entry.Type == entry.IndexRoot:
		return e.Index > l.Root.Index
	case l.Manifest != nil && e.Entry.Subject == l.Manifest.EntityURI(), l.Revocation != nil && e.Entry.Subject == l.Revocation.EntityURI():
		return e.Entry.ChangesAuthority() || !e.Entry.IsKnown() // a type from a later version might
	case e.Entry.Type == entry.ManifestPublished:
		m, err := manifest.Parse(e.Document)
		return err != nil || Record{Manifest: m, Inclusion: proof.Inclusion{Entry: e.Entry}}.holds(entity)
	}
	// The entry does not say which entities it serves again.
	return e.Entry.Type == entry.AuthorityResumed && l.Manifest == nil && l.Revocation == nil
}

func (x exchange) answer(ctx context.Context, l lookup, entity string, size uint64) (a Answer, err error) {
	switch asOf := fmt.Sprintf("proven for the log's first %d entries, by the root of %s", size, syntax.FormatTime(l.Root.Entry.Time)); {
	case l.Manifest != nil:
		if a.Record, err = x.recordOf(ctx, l, entity); err != nil {
			return Answer{}, err
		}
		a.Err = l.Manifest.CheckTime(x.now())
	case l.Revocation != nil:
		r := l.Revocation
		a.Revocation, a.Err = r, refusal.Revoked.Errorf("key %.80q, which spoke for %.200q, is revoked with the reason %.200q; %s", r.KeyID(), entity, r.Reason(), asOf)
	default:
		a.Err = refusal.NotFound.Errorf("no manifest names %.200q; %s", entity, asOf)
	}
	a.Currency = Currency{Size: size, Time: l.Root.Entry.Time, Root: l.Root}
	if x.demand == nil {
		return a, nil
	}
	_, root, cosignatures, err := x.cosigned(ctx, l.Root, nil)
	switch {
	case err == nil:
		a.Currency.Root, a.Currency.Cosignatures = root, cosignatures
	case errors.Is(err, ErrNotWitnessedYet) && l.Manifest != nil && x.demand.maxAge == 0:
		// Its own cosigned entry says as much as a cosigned root of any age would:
		// that it was once current, in the log that the witnesses saw.
	default:
		return Answer{}, err
	}
	return a, nil
}

// recordOf verifies the manifest of a lookup, and the proof of its own entry.
func (x exchange) recordOf(ctx context.Context, l lookup, entity string) (Record, error) {
	record, err := x.verify(ctx, l.Manifest, l.documentProof)
	if err == nil && record.Inclusion.Index >= l.Root.Entry.Size {
		return Record{}, refusal.LookupInvalid.Errorf("the root of %d entries names the manifest of entry %d", l.Root.Entry.Size, record.Inclusion.Index)
	}
	if err == nil && !record.holds(entity) {
		return Record{}, refusal.LookupInvalid.Errorf("entry %d withholds the entity from the manifest that the root gives for it", record.Inclusion.Index)
	}
	return record, err
}

package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
)

// maxBatchBytes limits the size of the documents that a repair keeps in memory at once.
const maxBatchBytes = 32 << 20

// repairJournal makes sure that the journal is intact, has wanted events, and matches
// every known checkpoint. If it cannot, it leaves the old journal in place.
func (r *repair) repairJournal(ctx context.Context, wanted uint64, quarantined bool) error {
	for _, s := range r.sources[1:] {
		if err := r.agreesWith(s); err != nil {
			return err
		}
		// If a source has the whole journal, take the rest of the state from it too. Cursors
		// into peers' logs are valid only with the journal that they were stored beside.
		if quarantined && s.size > 0 && s.size == wanted && s.journal.CheckState() == nil {
			r.successor = s
		}
	}
	damage := r.checkJournal(ctx)
	if damage == nil && wanted == r.size && r.successor == nil {
		return r.verifyAll(ctx, r.journal)
	}
	return r.replaceJournal(ctx, damage != nil, func(store storage.Store) error { return r.fill(ctx, store, wanted) },
		func(result *folder) error { return r.verifyAll(ctx, result.journal) })
}

// agreesWith fails if s has events that no checkpoint covers, and its history differs from
// this folder's. No signed root would catch that mistake.
func (r *repair) agreesWith(s *source) error {
	if last := min(s.size, r.size) - 1; s.size > r.known[len(r.known)-1].Size && r.size > 0 {
		if own, other := r.sources[0].event(last).Leaf, s.event(last).Leaf; own != nil && other != nil && !bytes.Equal(own, other) {
			return fmt.Errorf("%s and this folder differ at entry %d, so nothing was repaired", s.dir, last)
		}
	}
	return nil
}

// replaceJournal calls fill to write a new journal beside the old one. If the new one is
// intact and accept returns nil, it replaces the old one, which is kept under another name
// if keepOld is set.
func (r *repair) replaceJournal(ctx context.Context, keepOld bool, fill func(storage.Store) error, accept func(*folder) error) error {
	path, before, result := r.dir.Journal(), r.size, &folder{dir: r.dir}
	next := path + ".new"
	defer os.Remove(next)
	defer result.close()
	err := r.buildJournal(ctx, next, fill)
	if err == nil {
		err = result.open(ctx, next)
	}
	if err == nil {
		err = result.checkJournal(ctx)
	}
	if err == nil {
		_, err = result.identityKey(ctx)
	}
	if errors.Is(err, storage.ErrDamaged) {
		return fmt.Errorf("%s, and that data cannot be rebuilt from the log; restore a backup into another folder, with --from %s",
			err.Error(), r.dir)
	}
	if err != nil {
		return err
	}
	if err := accept(result); err != nil {
		return err
	}
	if aside := asideName(path, "damaged"); keepOld {
		if err := os.Link(path, aside); err != nil {
			return err
		}
		r.did("kept the damaged journal as %s", aside)
	}
	if err := errors.Join(r.close(), os.Rename(next, path), safefile.SyncDir(string(r.dir))); err != nil {
		return err
	}
	r.did("rebuilt the journal and its index, which now has %d events and had %d", result.size, before)
	if r.successor != nil {
		r.did("copied the tokens, the peers and the cosigned checkpoints from %s", r.successor.dir)
	}
	return r.open(ctx, path)
}

func (r *repair) buildJournal(ctx context.Context, path string, fill func(storage.Store) error) error {
	state, tokens := r.journal, []storage.Token(nil)
	if r.successor != nil {
		state = r.successor.journal
		tokens, _ = r.journal.Tokens(ctx) // if they are damaged, the successor's will do
	}
	if err := cmp.Or(os.RemoveAll(path), storage.ImportBolt(path, state.ExportState(ctx))); err != nil {
		return err
	}
	store, err := storage.OpenBolt(path)
	if err != nil {
		return err
	}
	// Either of two folders with the same journal may be the newer one, so keep this
	// folder's revocations. A revoked token must never become valid again.
	for _, t := range slices.DeleteFunc(tokens, func(t storage.Token) bool { return t.Revoked.IsZero() }) {
		err = errors.Join(err, store.PutToken(ctx, t))
	}
	return errors.Join(err, fill(store), store.Close())
}

func (r *repair) fill(ctx context.Context, store storage.Store, wanted uint64) error {
	signed := r.known[len(r.known)-1].Size
	// The rules may have become stricter since an event was logged. If they now refuse it,
	// use the effect that was stored with it.
	stored := func(e storage.Event, refusal error) (*storage.Effect, error) {
		for _, s := range r.sources {
			if s.journal != nil && !s.isOther {
				if effect, err := s.journal.Effect(e.Index); err == nil {
					return &effect, nil
				}
			}
		}
		return nil, fmt.Errorf("the rules do not accept entry %d: %s", e.Index, refusal.Error())
	}
	return inBatches(ctx, wanted,
		func(index uint64) (storage.Event, error) { return findEvent(ctx, r.sources, index, signed) },
		func(events []storage.Event) error { return registry.Reenter(ctx, store, events, stored) })
}

// inBatches calls next for each index below size, and passes the events to take in
// batches. It skips events that have no leaf.
func inBatches(ctx context.Context, size uint64, next func(index uint64) (storage.Event, error), take func([]storage.Event) error) error {
	for index := uint64(0); index < size; {
		var events []storage.Event
		for total := 0; index < size && len(events) < batch && total < maxBatchBytes; index++ {
			e, err := next(index)
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return err
			}
			if e.Leaf != nil {
				events, total = append(events, e), total+len(e.Document)
			}
		}
		if err := take(events); err != nil {
			return err
		}
	}
	return nil
}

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

// maxBatchBytes bounds the documents that a repair holds at once.
const maxBatchBytes = 32 << 20

// mendJournal leaves a sound journal of wanted events that holds every known
// checkpoint, or else the one that was there.
func (r *repair) mendJournal(ctx context.Context, wanted uint64, held bool) error {
	for _, s := range r.sources[1:] {
		if err := r.agreesWith(s); err != nil {
			return err
		}
		// Cursors into peers' logs are good only with the journal that they were kept beside.
		if held && s.size > 0 && s.size == wanted && s.journal.CheckState() == nil {
			r.successor = s
		}
	}
	damage := r.checkJournal(ctx)
	if damage == nil && wanted == r.size && r.successor == nil {
		return r.holdsAll(ctx, r.journal)
	}
	return r.replaceJournal(ctx, damage != nil, func(store storage.Store) error { return r.fill(ctx, store, wanted) },
		func(result *folder) error { return r.holdsAll(ctx, result.journal) })
}

// agreesWith refuses a source's unsigned events if it is of another history.
func (r *repair) agreesWith(s *source) error {
	if last := min(s.size, r.size) - 1; s.size > r.known[len(r.known)-1].Size && r.size > 0 {
		if own, other := r.sources[0].event(last).Leaf, s.event(last).Leaf; own != nil && other != nil && !bytes.Equal(own, other) {
			return fmt.Errorf("%s has another entry %d than this folder, so nothing was repaired", s.dir, last)
		}
	}
	return nil
}

// replaceJournal has fill write a new journal beside the old one, and puts it in
// that one's place if it is sound and accept has no error.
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
		return fmt.Errorf("%s, and the log cannot give that back; restore a backup into another folder, with --from %s", err.Error(), r.dir)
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
	if r.did("rebuilt the journal and its index, with %d events where it had %d", result.size, before); r.successor != nil {
		r.did("took the tokens, the peers and what has been cosigned from %s", r.successor.dir)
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
	// Of two folders with one journal either may be the later, and no token comes back.
	for _, t := range slices.DeleteFunc(tokens, func(t storage.Token) bool { return t.Revoked.IsZero() }) {
		err = errors.Join(err, store.PutToken(ctx, t))
	}
	return errors.Join(err, fill(store), store.Close())
}

func (r *repair) fill(ctx context.Context, store storage.Store, wanted uint64) error {
	signed := r.known[len(r.known)-1].Size
	// The rules may have grown stricter since an event was logged.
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

// inBatches gives take the first size events that next returns, but for those with no leaf.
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

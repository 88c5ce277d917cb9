package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fednode/fednode/internal/safefile"
	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/proof"
)

// maxBatchBytes bounds the documents that a repair holds at once.
const maxBatchBytes = 32 << 20

// ErrNoCheckpoint means that nothing signed is left to hold a repair to.
var ErrNoCheckpoint = errors.New("there is no signed checkpoint of this log to go by")

// Help is what an operator can bring to a repair. All of it is optional.
type Help struct {
	// Checkpoint is the newest that the log has signed, by the operator's word. A
	// proof that holds it will do.
	Checkpoint []byte
	// Sources are data folders, or URLs, that may have what this one lacks: an
	// older or a damaged folder of the same node, a mirror of its log, or any node
	// that holds its documents. Transport reaches the URLs.
	Sources   []string
	Transport http.RoundTripper
}

// Repair brings a stopped node's folder to the newest checkpoint known of, and
// says what it has done. It rebuilds the journal and its index beside the old
// ones, and tiles from the journal, and keeps neither unless it gives that
// checkpoint's root. It signs nothing.
func Repair(ctx context.Context, dir string, help Help) (done []string, err error) {
	err = withFolder(ctx, dir, func(f *folder) error {
		r := &repair{folder: f}
		defer func() {
			for _, s := range r.sources {
				s.close()
			}
			done = r.done
		}()
		return r.run(ctx, help)
	})
	return done, err
}

type repair struct {
	*folder
	sources []*source
	// known is every checkpoint that the result must hold, the newest last.
	known []proof.Checkpoint
	done  []string
}

func (r *repair) did(format string, args ...any) {
	r.done = append(r.done, fmt.Sprintf(format, args...))
}

func (r *repair) run(ctx context.Context, help Help) error {
	h, err := r.gather(ctx, help)
	if err != nil {
		return err
	}
	newest := r.known[len(r.known)-1]
	if newest.Size > r.size {
		// Whatever happens next, the folder must not forget that it is behind.
		h = cmp.Or(h, new(hold))
		h.Checkpoint = string(newest.Note)
		if err := h.save(r.dir); err != nil {
			return err
		}
	}
	wanted := max(r.size, newest.Size, tlog.Extent(r.dir.Log()))
	if damage := r.checkJournal(ctx); damage != nil || wanted > r.size {
		if h, err = r.replaceJournal(ctx, wanted, damage != nil, h); err != nil {
			return err
		}
	} else if err := r.holdsAll(ctx, r.journal); err != nil {
		return err
	}
	if h != nil && help.Checkpoint != nil {
		h.Vouched = true
		if err := h.save(r.dir); err != nil {
			return err
		}
	}
	own, _ := r.checkpoint() // if it is lost, its size is zero
	written, err := tlog.Rebuild(ctx, r.dir.Log(), r.journal, newest)
	if err == nil && !bytes.Equal(own.Note, newest.Note) {
		r.did("put the checkpoint of size %d in place", newest.Size)
	}
	if written > 0 {
		r.did("wrote %d of the tiles anew, from the journal", written)
	}
	return cmp.Or(err, r.fetchKeys())
}

// gather opens the sources, and returns the folder's hold.
func (r *repair) gather(ctx context.Context, help Help) (*hold, error) {
	h, err := readHold(r.dir)
	if err != nil {
		return nil, err
	}
	r.known = []proof.Checkpoint{r.heldFor(h)}
	own, lost := r.checkpoint()
	if help.Checkpoint != nil {
		given, err := r.verifier.Checkpoint(checkpointIn(help.Checkpoint))
		if err != nil {
			return nil, fmt.Errorf("the checkpoint given: %w", err)
		}
		r.known = append(r.known, given)
	}
	for _, name := range help.Sources {
		s, err := openSource(ctx, name, help.Transport, r.verifier)
		if err != nil {
			return nil, err
		}
		r.sources, r.known = append(r.sources, s), append(r.known, s.signed)
	}
	r.known = slices.DeleteFunc(append(r.known, own), func(c proof.Checkpoint) bool { return c.Note == nil })
	slices.SortStableFunc(r.known, func(a, b proof.Checkpoint) int { return cmp.Compare(a.Size, b.Size) })
	switch {
	case len(r.known) == 0:
		return nil, fmt.Errorf("%w: %w", ErrNoCheckpoint, lost)
	case lost != nil && h == nil:
		// The journal may be as old as the checkpoint that takes the lost one's place.
		h = new(hold)
		return h, h.save(r.dir)
	}
	return h, nil
}

// checkpointIn takes a checkpoint, or a proof, as an editor may have saved it.
func checkpointIn(data []byte) []byte {
	data, _ = text.Trimmed(data) // what is no text is no checkpoint either
	if bytes.HasPrefix(data, []byte("c2sp.org/tlog-proof")) {
		_, data, _ = bytes.Cut(data, []byte("\n\n"))
	}
	return append(data, '\n')
}

func (r *repair) holdsAll(ctx context.Context, journal tlog.Journal) error {
	for i, c := range r.known {
		if i == 0 || c.Root != r.known[i-1].Root {
			if err := tlog.Holds(ctx, journal, c); err != nil {
				return fmt.Errorf("%w, so nothing was repaired", err)
			}
		}
	}
	return nil
}

// replaceJournal returns the hold as it is afterwards.
func (r *repair) replaceJournal(ctx context.Context, wanted uint64, keepOld bool, h *hold) (*hold, error) {
	path, before := r.dir.Journal(), r.size
	next := path + ".new"
	defer os.Remove(next)
	size, err := r.buildJournal(ctx, next, wanted)
	if err != nil {
		return nil, err
	}
	if size < wanted {
		r.did("dropped the last %d entries, which are lost and in no checkpoint known here", wanted-size)
		h = cmp.Or(h, new(hold))
		if err := h.save(r.dir); err != nil {
			return nil, err
		}
	}
	if aside := fmt.Sprintf("%s.damaged-%d", path, time.Now().UnixMilli()); keepOld {
		if err := os.Link(path, aside); err != nil {
			return nil, err
		}
		r.did("kept the damaged journal as %s", aside)
	}
	if err := errors.Join(r.close(), os.Rename(next, path), safefile.SyncDir(string(r.dir))); err != nil {
		return nil, err
	}
	r.did("rebuilt the journal and its index, with %d events where it had %d", size, before)
	return h, r.open(ctx, path)
}

func (r *repair) buildJournal(ctx context.Context, path string, wanted uint64) (size uint64, err error) {
	if err := os.RemoveAll(path); err != nil {
		return 0, err
	}
	if err := storage.ImportBolt(path, r.journal.ExportState(ctx)); err != nil {
		return 0, r.beyondRepair(err)
	}
	store, err := storage.OpenBolt(path)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(r.fill(ctx, store, wanted), store.Close()); err != nil {
		return 0, err
	}
	result := &folder{dir: r.dir}
	defer result.close() //nolint:errcheck // it was only read
	if err := result.open(ctx, path); err != nil {
		return 0, err
	}
	if err := r.holdsAll(ctx, result.journal); err != nil {
		return 0, err
	}
	return result.size, r.beyondRepair(result.checkJournal(ctx))
}

func (r *repair) beyondRepair(err error) error {
	if errors.Is(err, storage.ErrDamaged) {
		return fmt.Errorf("%w, and the log cannot give that back; restore a backup into another folder, with --from %s", err, r.dir)
	}
	return err
}

// fill stops short of wanted at an event that is lost, if no checkpoint has it.
func (r *repair) fill(ctx context.Context, store storage.Store, wanted uint64) error {
	signed := r.known[len(r.known)-1]
	own, _ := r.checkpoint() // without one, only its full tiles are found
	sources := append([]*source{{dir: r.dir, journal: r.journal, signed: own}}, r.sources...)
	stored := func(index uint64) (effect storage.Effect, err error) {
		for _, s := range sources {
			if s.journal != nil && !s.isOther {
				if effect, err = s.journal.Effect(index); err == nil {
					break
				}
			}
		}
		return effect, err
	}
	for next := uint64(0); next < wanted; {
		var events []storage.Event
		for bytes := 0; next < wanted && len(events) < batch && bytes < maxBatchBytes; next++ {
			from := sources
			if next >= signed.Size {
				from = sources[:1] // no root vouches for what others have there
			}
			e, err := findEvent(ctx, from, next, signed.Size)
			if err = cmp.Or(ctx.Err(), err); err != nil && (next < signed.Size || ctx.Err() != nil) {
				return err
			} else if err != nil || next >= signed.Size && sources[0].event(next).Leaf == nil {
				wanted = next
				break
			}
			events, bytes = append(events, e), bytes+len(e.Document)
		}
		if err := registry.Reenter(ctx, store, events, stored); err != nil {
			return err
		}
	}
	return nil
}

// fetchKeys copies the keys that the folder lacks, such as that of a rotation
// which came after its backup.
func (r *repair) fetchKeys() error {
	for _, s := range r.sources {
		if s.site == nil && !s.isOther {
			copied, err := copyKeys(s.dir.Keys(), r.dir.Keys())
			for _, name := range copied {
				r.did("copied %s", filepath.Join(s.dir.Keys(), name))
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

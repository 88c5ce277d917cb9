package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"

	"github.com/fednode/fednode/internal/text"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/proof"
)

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
			for _, s := range r.sources[min(1, len(r.sources)):] {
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
	// successor is a source that has gone on from this folder, if there is one.
	successor *source
	// known is every checkpoint that the result must hold, the newest last.
	known []proof.Checkpoint
	done  []string
}

func (r *repair) did(format string, args ...any) {
	r.done = append(r.done, fmt.Sprintf(format, args...))
}

func (r *repair) run(ctx context.Context, help Help) error {
	h, given, err := r.gather(ctx, help)
	if err != nil {
		return err
	}
	// Whatever any folder has journalled may have been signed, so none is dropped.
	newest, wanted := r.known[len(r.known)-1], r.size
	for _, s := range r.sources {
		if size, hasTiles := tlog.Extent(s.dir.Log()); s.site == nil && !s.isOther && hasTiles {
			wanted = max(wanted, size)
		}
		wanted = max(wanted, s.size, newest.Size)
	}
	claimed, _ := tlog.Extent(r.dir.Log())
	if max(wanted, claimed) > r.size {
		// Whatever happens next, the folder must not forget that it is behind.
		h = &hold{Checkpoint: string(newest.Note)}
		if err := h.save(r.dir); err != nil {
			return err
		}
	}
	if err := r.mendJournal(ctx, wanted, h != nil); err != nil {
		return err
	}
	switch {
	case h == nil || given.Note == nil:
	case given.Size < newest.Size:
		r.did("did not take the checkpoint given for the newest: it has size %d, and there is one of %d", given.Size, newest.Size)
	default:
		if err := (&hold{Checkpoint: string(given.Note), Vouched: true}).save(r.dir); err != nil {
			return err
		}
	}
	own, _ := r.checkpoint() // if it is lost, its size is zero
	written, err := tlog.Rebuild(ctx, r.dir.Log(), r.journal, newest)
	if err == nil && !bytes.Equal(own.Note, newest.Note) {
		r.did("put the checkpoint of size %d in place", newest.Size)
	}
	if err == nil && claimed > wanted {
		r.did("set right the log's state, which claimed %d entries that no tile has", claimed)
	}
	if written > 0 {
		r.did("wrote %d of the tiles anew, from the journal", written)
	}
	return cmp.Or(err, r.fetchKeys())
}

// gather opens the sources, of which the first is the folder itself.
func (r *repair) gather(ctx context.Context, help Help) (h *hold, given proof.Checkpoint, err error) {
	if h, err = readHold(r.dir); err != nil {
		return nil, given, err
	}
	if h != nil && h.NewOrigin != "" {
		return nil, given, h.cutShort()
	}
	if help.Checkpoint != nil {
		if given, err = r.verifier.Checkpoint(checkpointIn(help.Checkpoint)); err != nil {
			return nil, given, fmt.Errorf("the checkpoint given: %w", err)
		}
	}
	own, lost := r.checkpoint()
	r.sources, r.known = []*source{{dir: r.dir, journal: r.journal, signed: own}}, []proof.Checkpoint{r.heldFor(h), given}
	for _, name := range help.Sources {
		s, err := openSource(ctx, name, help.Transport, r.verifier, r.id.VKey)
		if err != nil {
			return nil, given, err
		}
		r.sources, r.known = append(r.sources, s), append(r.known, s.signed)
	}
	r.known = slices.DeleteFunc(append(r.known, own), func(c proof.Checkpoint) bool { return c.Note == nil })
	slices.SortStableFunc(r.known, func(a, b proof.Checkpoint) int { return cmp.Compare(a.Size, b.Size) })
	switch {
	case len(r.known) == 0:
		return nil, given, fmt.Errorf("%w: %w", ErrNoCheckpoint, lost)
	case lost != nil && h == nil:
		// The journal may be as old as the checkpoint that takes the lost one's place.
		h = new(hold)
		return h, given, h.save(r.dir)
	}
	return h, given, nil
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

// fetchKeys copies the keys that the folder lacks, such as that of a rotation
// which came after its backup.
func (r *repair) fetchKeys() error {
	for _, s := range r.sources[1:] {
		if s.site == nil && !s.isOther {
			copied, err := copyKeys(s.dir.Keys(), r.dir, r.id)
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

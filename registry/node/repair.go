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

// ErrNoCheckpoint means that a repair has no signed checkpoint to verify its result
// against.
var ErrNoCheckpoint = errors.New("there is no signed checkpoint of this log to verify a repair against")

// Help is the outside data that an operator can give to [Repair]. All of it is optional.
type Help struct {
	// Checkpoint is a checkpoint that the operator confirms to be the newest that the log
	// has signed. An inclusion proof that contains it is accepted too.
	Checkpoint []byte
	// Sources are data folders or URLs that may have what this folder lacks: an older or
	// damaged folder of the same node, a mirror of its log, or any node that stores its
	// documents. Requests to the URLs use Transport.
	Sources   []string
	Transport http.RoundTripper
}

// Repair brings a stopped node's folder up to the newest known checkpoint, and returns a
// description of each step that it took. It rebuilds the journal and its index beside the
// old ones, and rebuilds tiles from the journal. It keeps neither unless they hash to that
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
	// successor is a source that has the whole wanted journal, if there is one. The repair
	// takes the tokens, peers and other state from it.
	successor *source
	// known lists every checkpoint that the result must match, with the newest last.
	known []proof.Checkpoint
	done  []string
}

func (r *repair) did(format string, args ...any) {
	r.done = append(r.done, fmt.Sprintf(format, args...))
}

func (r *repair) run(ctx context.Context, help Help) error {
	q, given, err := r.openSources(ctx, help)
	if err != nil {
		return err
	}
	// Any event that any folder has journalled may have been signed, so none is dropped.
	newest, wanted := r.known[len(r.known)-1], r.size
	for _, s := range r.sources {
		if size, hasTiles := tlog.Extent(s.dir.Log()); s.site == nil && !s.isOther && hasTiles {
			wanted = max(wanted, size)
		}
		wanted = max(wanted, s.size, newest.Size)
	}
	claimed, _ := tlog.Extent(r.dir.Log())
	if max(wanted, claimed) > r.size {
		// Record that the folder is behind now, in case the repair fails or is interrupted.
		q = &quarantine{Checkpoint: string(newest.Note)}
		if err := q.save(r.dir); err != nil {
			return err
		}
	}
	if err := r.repairJournal(ctx, wanted, q != nil); err != nil {
		return err
	}
	switch {
	case q == nil || given.Note == nil:
	case given.Size < newest.Size:
		r.did("did not accept the given checkpoint as the newest: it has size %d, and there is one of size %d", given.Size, newest.Size)
	default:
		if err := (&quarantine{Checkpoint: string(given.Note), Confirmed: true}).save(r.dir); err != nil {
			return err
		}
	}
	own, _ := r.checkpoint() // if it is lost, its size is zero
	written, err := tlog.Rebuild(ctx, r.dir.Log(), r.journal, newest)
	if err == nil && !bytes.Equal(own.Note, newest.Note) {
		r.did("put the checkpoint of size %d in place", newest.Size)
	}
	if err == nil && claimed > wanted {
		r.did("corrected the log's state file, which claimed %d entries that no tile has", claimed)
	}
	if written > 0 {
		r.did("rebuilt %d of the tiles from the journal", written)
	}
	return cmp.Or(err, r.fetchKeys())
}

// openSources opens the sources, of which the first is the folder itself, and collects the
// known checkpoints. It returns the folder's quarantine, if any, and the checkpoint that
// the operator gave.
func (r *repair) openSources(ctx context.Context, help Help) (q *quarantine, given proof.Checkpoint, err error) {
	if q, err = readQuarantine(r.dir); err != nil {
		return nil, given, err
	}
	if q != nil && q.NewOrigin != "" {
		return nil, given, q.interruptedError()
	}
	if help.Checkpoint != nil {
		if given, err = r.verifier.Checkpoint(checkpointIn(help.Checkpoint)); err != nil {
			return nil, given, fmt.Errorf("the checkpoint given: %w", err)
		}
	}
	own, lost := r.checkpoint()
	r.sources, r.known = []*source{{dir: r.dir, journal: r.journal, signed: own}}, []proof.Checkpoint{r.quarantineCheckpoint(q), given}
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
	case lost != nil && q == nil:
		// The folder's own checkpoint is lost, so it needs a quarantine: the journal may be
		// just as old as the checkpoint that replaces it.
		q = new(quarantine)
		return q, given, q.save(r.dir)
	}
	return q, given, nil
}

// checkpointIn returns the checkpoint in a checkpoint file or a proof. It accepts the
// encodings and line endings that an editor may have saved the file with.
func checkpointIn(data []byte) []byte {
	data, _ = text.Trimmed(data) // data that is not text fails later, as an invalid checkpoint
	if bytes.HasPrefix(data, []byte("c2sp.org/tlog-proof")) {
		_, data, _ = bytes.Cut(data, []byte("\n\n"))
	}
	return append(data, '\n')
}

func (r *repair) verifyAll(ctx context.Context, journal tlog.Journal) error {
	for i, c := range r.known {
		if i == 0 || c.Root != r.known[i-1].Root {
			if err := tlog.VerifyJournal(ctx, journal, c); err != nil {
				return fmt.Errorf("%w, so nothing was repaired", err)
			}
		}
	}
	return nil
}

// fetchKeys copies from the sources the keys that the folder lacks, such as the key of a
// rotation that happened after the backup was taken.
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

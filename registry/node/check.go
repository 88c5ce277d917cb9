package node

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/lookup"
	"github.com/fednode/fednode/tlog/proof"
)

// batch is how many events are read, or written, at once.
const batch = 1024

// A Condition is the result of checking a data folder.
type Condition struct {
	// VKey is the log's public key.
	VKey string
	// Events is the size of the journal, and Signed is the size of the checkpoint.
	Events, Signed uint64
	// Held means that the folder is in quarantine, and that the operator has not confirmed
	// it. At the next start, witnesses must confirm that it is up to date.
	Held bool
	// Faults describe the damage found. If there are none, the folder is intact.
	Faults []string
	// Warnings describe problems that need attention but do not keep the node from starting.
	Warnings []string
}

// A folder is the data folder of a stopped node, opened for maintenance.
type folder struct {
	dir      datadir.Dir
	journal  *storage.Archive
	id       storage.Identity
	verifier *proof.Verifier
	size     uint64
}

// withFolder locks dir, so that no node can start in it, and runs work on it.
func withFolder(ctx context.Context, dir string, work func(*folder) error) error {
	f := &folder{dir: datadir.Dir(dir)}
	if err := checkUsable(f.dir); err != nil {
		return err
	}
	if _, err := os.Stat(f.dir.Journal()); err != nil {
		return fmt.Errorf("%w; if a node has run in %s, restore a backup into another folder, with --from %[2]s", err, dir)
	}
	unlock, err := f.dir.Lock()
	if err != nil {
		return err
	}
	if err = f.open(ctx, f.dir.Journal()); err == nil {
		err = work(f)
	} else {
		err = fmt.Errorf("%s; this cannot be repaired, so restore a backup into another folder, with --from %s", err.Error(), dir)
	}
	return errors.Join(err, f.close(), unlock())
}

func (f *folder) open(ctx context.Context, journal string) (err error) {
	if f.journal, err = storage.OpenArchive(journal); err != nil {
		return err
	}
	if f.id, err = f.journal.Identity(ctx); err != nil {
		return fmt.Errorf("%s: the node's identity: %w", journal, err)
	}
	if f.verifier, err = proof.NewVerifier(f.id.VKey); err != nil {
		return fmt.Errorf("%s: the node's identity: %w", journal, err)
	}
	f.size, err = f.journal.Size(ctx)
	return err
}

func (f *folder) close() (err error) {
	if f.journal != nil {
		err, f.journal = f.journal.Close(), nil
	}
	return err
}

// Check reads all of a stopped node's folder, and changes nothing. It checks the journal,
// its index, the tiles and the keys against each other and against the signed checkpoint.
// It does not check that the events obeyed the rules; package audit does that.
func Check(ctx context.Context, dir string) (c Condition, err error) {
	err = withFolder(ctx, dir, func(f *folder) (err error) {
		c, err = f.check(ctx)
		return err
	})
	return c, err
}

func (f *folder) check(ctx context.Context) (Condition, error) {
	q, err := readQuarantine(f.dir)
	if err != nil {
		return Condition{}, err
	}
	c := Condition{VKey: f.id.VKey, Events: f.size, Held: q != nil && !q.Confirmed}
	fault := func(err error) {
		if err != nil {
			c.Faults = append(c.Faults, err.Error())
		}
	}
	damage := f.checkJournal(ctx)
	fault(damage)
	signed, err := f.checkpoint()
	fault(err)
	c.Signed = signed.Size
	extent, _ := tlog.Extent(f.dir.Log())
	switch logged := max(signed.Size, extent, f.quarantineCheckpoint(q).Size); {
	case logged > f.size:
		fault(fmt.Errorf("the log has had %d entries, and the journal has only %d", logged, f.size))
	case damage == nil && err == nil:
		wrong, err := tlog.Compare(ctx, f.dir.Log(), f.journal, signed)
		fault(err)
		if err == nil && wrong != nil {
			fault(fmt.Errorf("%d of the tiles are missing or damaged, of which the first is log/%s", len(wrong), wrong[0]))
		}
	}
	if damage == nil {
		fault(f.checkNoteKeys())
		if err := f.checkIdentityKey(ctx); isIdentityProblem(err) {
			c.Warnings = append(c.Warnings, err.Error())
		} else {
			fault(err)
		}
	}
	return c, ctx.Err()
}

func (f *folder) checkpoint() (proof.Checkpoint, error) {
	data, err := os.ReadFile(f.dir.Checkpoint())
	if err != nil {
		return proof.Checkpoint{}, err
	}
	c, err := f.verifier.Checkpoint(data)
	if err != nil {
		return c, errors.New("log/checkpoint: " + err.Error())
	}
	return c, nil
}

// quarantineCheckpoint returns the checkpoint that a quarantine records, or one of size
// zero.
func (f *folder) quarantineCheckpoint(q *quarantine) (c proof.Checkpoint) {
	if q != nil {
		c, _ = f.verifier.Checkpoint([]byte(q.Checkpoint)) // it may have none
	}
	return c
}

func (f *folder) checkJournal(ctx context.Context) error {
	if err := f.journal.CheckState(); err != nil {
		return err
	}
	for from := uint64(0); from < f.size && ctx.Err() == nil; from += batch {
		if err := f.journal.Check(ctx, from, min(from+batch, f.size)); err != nil {
			return err
		}
	}
	return f.checkIndex(ctx)
}

// checkIndex rebuilds the lookup tree from the stored effects, and compares it with the
// last root that the node logged.
func (f *folder) checkIndex(ctx context.Context) error {
	_, root, err := f.last(ctx, func(e entry.Entry) bool { return e.Type == entry.IndexRoot })
	if err != nil || root.Type == "" {
		return err
	}
	var leaves []lookup.Leaf
	add := func(key, value lookup.Hash) { leaves = append(leaves, lookup.Leaf{Key: key, Value: value}) }
	if err := f.journal.Heads(root.Size, add); err != nil {
		return err
	}
	if (lookup.Tree{}).Update(leaves).Root() != root.Root {
		return fmt.Errorf("the index of the first %d events does not give the root that was logged for them", root.Size)
	}
	return nil
}

// last returns the last entry that matches and its index, or the zero entry if none does.
func (f *folder) last(ctx context.Context, matches func(entry.Entry) bool) (uint64, entry.Entry, error) {
	for to := f.size; to > 0; to -= min(to, batch) {
		from := to - min(to, batch)
		leaves, err := f.journal.Leaves(ctx, from, to)
		if err != nil {
			return 0, entry.Entry{}, err
		}
		for i, leaf := range slices.Backward(leaves) {
			if e, err := entry.Parse(leaf); err == nil && matches(e) {
				return from + uint64(i), e, nil
			}
		}
	}
	return 0, entry.Entry{}, nil
}

func (f *folder) checkNoteKeys() error {
	keys := keyringOf(f.dir)
	_, logErr := keys.noteKey(logKeyName, f.id.VKey, note.NewEd25519VerifierKey)
	_, witnessErr := keys.noteKey(witnessKeyName, f.id.WitnessVKey, witnessVKey)
	return errors.Join(logErr, witnessErr)
}

func (f *folder) checkIdentityKey(ctx context.Context) error {
	public, err := f.identityKey(ctx)
	if public != nil {
		_, err = keyringOf(f.dir).currentKey(public)
	}
	return err
}

// identityKey returns the key of the node's own manifest, or nil if it has none yet.
func (f *folder) identityKey(ctx context.Context) (ed25519.PublicKey, error) {
	index, e, err := f.last(ctx, func(e entry.Entry) bool { return e.Type == entry.ManifestPublished && e.Subject == f.id.NodeID })
	if err == nil && e.Type == "" && f.size > 0 {
		err = errNoOwnManifest(f.id.NodeID)
	}
	if err != nil || e.Type == "" {
		return nil, err
	}
	events, err := f.journal.Events(index, index+1)
	if err != nil {
		return nil, err
	}
	m, err := manifest.Parse(events[0].Document)
	if err != nil {
		return nil, errors.New("the node's own manifest: " + err.Error())
	}
	return m.Key().Public, nil
}

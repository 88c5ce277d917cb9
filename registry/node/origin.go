package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
	"github.com/fednode/fednode/tlog/entry"
)

// Reorigin gives a stopped node a new log, with a new key and a new origin. It returns the
// public key, and a description of each step that it took. However old the journal is, the
// new log is no fork, because it is not the log that others have seen.
//
// The new log starts with the whole journal. If the journal is damaged, Reorigin leaves
// out the events that are lost and those that the rules then refuse, and names each.
func Reorigin(ctx context.Context, dir, origin string) (vkey string, done []string, err error) {
	if _, err := syntax.URI("log:" + origin); err != nil || strings.Contains(origin, "+") || strings.Contains(origin, "://") {
		return "", nil, fmt.Errorf("%.200q cannot name a log; want a name such as node.example.org/log2", origin)
	}
	err = withFolder(ctx, dir, func(f *folder) (err error) {
		r := &repair{folder: f}
		if err = r.prepareOrigin(ctx, origin); err == nil {
			vkey, err = r.beginOrigin(ctx, origin)
		}
		done = r.done
		return err
	})
	return vkey, done, err
}

// usedOrigins returns the names that witnesses may already know under another key.
func (f *folder) usedOrigins() []string {
	used := []string{syntax.KeyName(f.id.VKey), syntax.KeyName(f.id.WitnessVKey)}
	entries, _ := os.ReadDir(string(f.dir)) // it has just been read
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), "log.old-") {
			checkpoint, _ := os.ReadFile(filepath.Join(string(f.dir), e.Name(), "checkpoint")) // it may have been lost
			origin, _, _ := bytes.Cut(checkpoint, []byte("\n"))
			used = append(used, string(origin))
		}
	}
	return used
}

// prepareOrigin makes sure that the journal is intact, and puts the folder in quarantine
// so that the old key never signs that journal.
func (r *repair) prepareOrigin(ctx context.Context, origin string) error {
	q, err := readQuarantine(r.dir)
	if err != nil {
		return err
	}
	if slices.Contains(r.usedOrigins(), origin) && (q == nil || q.NewOrigin != origin) {
		return fmt.Errorf("%s is taken; witnesses remember a log by its origin, so the new log needs a different origin", origin)
	}
	own, _ := r.checkpoint() // if it is lost, its size is zero
	if signed := max(own.Size, r.quarantineCheckpoint(q).Size); signed > r.size {
		r.did("left behind the last %d entries of the old log, which this folder lacks", signed-r.size)
	}
	if r.checkJournal(ctx) == nil {
		return (&quarantine{NewOrigin: origin}).save(r.dir)
	}
	source := &source{dir: r.dir, journal: r.journal, signed: own}
	return r.replaceJournal(ctx, true, func(store storage.Store) error { return r.salvage(ctx, store, source) },
		func(*folder) error { return (&quarantine{NewOrigin: origin}).save(r.dir) })
}

// salvage copies into store the events that can still be read and that the rules accept.
// It also leaves out the lookup tree's roots, which were computed from events that may now
// be missing.
func (r *repair) salvage(ctx context.Context, store storage.Store, own *source) error {
	next := func(index uint64) (storage.Event, error) {
		e, err := findEvent(ctx, []*source{own}, index, own.signed.Size)
		switch logged, _ := entry.Parse(e.Leaf); { // if the leaf is lost, err is set
		case err != nil:
			r.did("left out entry %d, which is lost%s", index, describe(logged))
		case logged.Type != entry.IndexRoot:
			return e, nil
		}
		return storage.Event{}, nil
	}
	return inBatches(ctx, r.size, next, func(events []storage.Event) error {
		return registry.Reenter(ctx, store, events, func(e storage.Event, refusal error) (*storage.Effect, error) {
			logged, _ := entry.Parse(e.Leaf) // it has been parsed before
			r.did("left out entry %d%s, which the rules now refuse: %v", e.Index, describe(logged), refusal)
			return nil, nil
		})
	})
}

// beginOrigin sets the old log and its key aside, and creates the new ones. It is safe to
// run again after an interruption at any point.
func (r *repair) beginOrigin(ctx context.Context, origin string) (string, error) {
	key := keyfile.Generate()
	vkey, err := note.NewEd25519VerifierKey(origin, keyfile.Public(key))
	if err != nil {
		return "", err
	}
	if err := errors.Join(r.close(), setAside(r.dir.Key(logKeyName), "old"), setAside(r.dir.Log(), "old")); err != nil {
		return "", err
	}
	store, err := storage.OpenBolt(r.dir.Journal())
	if err != nil {
		return "", err
	}
	defer store.Close()
	if err := errors.Join(keyfile.Write(r.dir.Key(logKeyName), key), store.SetLogKey(ctx, vkey)); err != nil {
		return "", err
	}
	if err := tlog.Begin(ctx, r.dir.Log(), origin, key, store); err != nil {
		return "", err
	}
	return vkey, endQuarantine(r.dir)
}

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

// Reorigin gives a stopped node a new log, with a new key and another origin. It
// returns that key, and says what it has done. The new log forks nothing, however
// old the journal is, since it is not the log that others have seen.
//
// It starts with all of the journal. If that is damaged, it leaves out the events
// that are lost and those that the rules then refuse, and names each.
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

// usedOrigins are those that witnesses may know under another key.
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

// prepareOrigin leaves a sound journal, under a hold that keeps the old key off it.
func (r *repair) prepareOrigin(ctx context.Context, origin string) error {
	h, err := readHold(r.dir)
	if err != nil {
		return err
	}
	if slices.Contains(r.usedOrigins(), origin) && (h == nil || h.NewOrigin != origin) {
		return fmt.Errorf("%s is taken; witnesses remember a log by its origin, so the new one needs another", origin)
	}
	own, _ := r.checkpoint() // if it is lost, its size is zero
	if signed := max(own.Size, r.heldFor(h).Size); signed > r.size {
		r.did("left behind the last %d entries of the old log, which this folder lacks", signed-r.size)
	}
	if r.checkJournal(ctx) == nil {
		return (&hold{NewOrigin: origin}).save(r.dir)
	}
	source := &source{dir: r.dir, journal: r.journal, signed: own}
	return r.replaceJournal(ctx, true, func(store storage.Store) error { return r.salvage(ctx, store, source) },
		func(*folder) error { return (&hold{NewOrigin: origin}).save(r.dir) })
}

// salvage leaves out the roots too, which are of a journal with more in it.
func (r *repair) salvage(ctx context.Context, store storage.Store, own *source) error {
	next := func(index uint64) (storage.Event, error) {
		e, err := findEvent(ctx, []*source{own}, index, own.signed.Size)
		switch logged, _ := entry.Parse(e.Leaf); { // without a leaf, err says so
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

// beginOrigin can be interrupted anywhere and run again.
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
	return vkey, release(r.dir)
}

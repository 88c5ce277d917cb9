package registry

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog"
)

// A hookedStore is a real store whose updates, and whose reading by the log,
// a test can block or fail.
type hookedStore struct {
	storage.Store
	aroundUpdate func(update func() error) error
	logBlocked   sync.Mutex
}

func (s *hookedStore) Update(ctx context.Context, fn func(storage.Tx) error) error {
	return s.aroundUpdate(func() error { return s.Store.Update(ctx, fn) })
}

func (s *hookedStore) Leaves(ctx context.Context, from, to uint64) ([][]byte, error) {
	s.logBlocked.Lock()
	defer s.logBlocked.Unlock()
	return s.Store.Leaves(ctx, from, to)
}

type fixture struct {
	*testing.T
	*Registry
	hooks *hookedStore
}

func start(t *testing.T) fixture {
	t.Parallel()
	store, err := storage.OpenBolt(filepath.Join(t.TempDir(), "journal.db"))
	if err != nil {
		t.Fatal(err)
	}
	return startOn(t, store)
}

// startOn closes the store when the test ends.
func startOn(t *testing.T, store storage.Store) fixture {
	hooks := &hookedStore{Store: store, aroundUpdate: func(update func() error) error { return update() }}
	cfg := tlog.Config{Dir: t.TempDir(), Origin: "log.example/log", Key: testdoc.NewKey("log").Private, Journal: hooks}
	log, err := tlog.Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	r := New(Config{Store: hooks, Log: log, Now: func() time.Time { return testdoc.Now }})
	t.Cleanup(func() {
		err := r.Close(context.Background())
		log.Close()
		if errors.Join(err, store.Close()) != nil {
			t.Error(err)
		}
	})
	return fixture{t, r, hooks}
}

func (f fixture) publish(doc testdoc.Doc) (Record, error) {
	m, err := manifest.Parse(doc.JCS())
	if err != nil {
		return Record{}, err
	}
	return f.Publish(f.Context(), m)
}

type outcome struct {
	Record
	err error
}

func (f fixture) begin(doc testdoc.Doc) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		record, err := f.publish(doc)
		done <- outcome{record, err}
	}()
	return done
}

func (f fixture) journalSize() uint64 {
	size, _ := f.store.Size(f.Context())
	return size
}

func claiming(root string, entities ...string) testdoc.Doc {
	return testdoc.Version(root, testdoc.NewKey(root), 0, entities...)
}

// inOneBatch publishes docs, in order, in one transaction.
func (f fixture) inOneBatch(docs ...testdoc.Doc) (outcomes []outcome) {
	var updates atomic.Int32
	release := make(chan struct{})
	f.hooks.aroundUpdate = func(update func() error) error {
		updates.Add(1)
		<-release
		return update()
	}
	first := f.begin(claiming("urn:first"))
	testwait.Eventually(f, "the committer is busy", func() bool { return updates.Load() == 1 })
	var pending []<-chan outcome
	for i, doc := range docs {
		pending = append(pending, f.begin(doc))
		testwait.Eventually(f, "the write is queued", func() bool { return len(f.queue) == i+1 })
	}
	close(release)
	<-first
	for _, done := range pending {
		outcomes = append(outcomes, <-done)
	}
	if updates.Load() != 2 {
		f.Errorf("%d writes took %d transactions", len(docs), updates.Load()-1)
	}
	return outcomes
}

func TestABatchSeesItsOwnWrites(t *testing.T) {
	f := start(t)
	a, b, c := testdoc.NewKey("urn:a"), testdoc.NewKey("b"), testdoc.NewKey("c")
	steps := []struct {
		doc   testdoc.Doc
		index uint64
		want  error
	}{
		{claiming("urn:a", "urn:x"), 1, nil},
		{claiming("urn:a", "urn:x"), 1, nil},
		{claiming("urn:b", "urn:x"), 0, refusal.EntityConflict},
		{testdoc.Manifest("urn:a", b, testdoc.Link(a, b, 0)), 2, nil},
		{testdoc.Manifest("urn:a", c, testdoc.Link(a, c, 0)), 0, refusal.RotationRequired},
		{claiming("urn:b", "urn:x"), 3, nil},
	}
	var docs []testdoc.Doc
	for _, step := range steps {
		docs = append(docs, step.doc)
	}
	for i, got := range f.inOneBatch(docs...) {
		if !errors.Is(got.err, steps[i].want) || got.Index != steps[i].index {
			t.Errorf("write %d: got entry %d, %v; want %d, %v", i, got.Index, got.err, steps[i].index, steps[i].want)
		}
	}
}

func TestOfRacingWritesExactlyOneWins(t *testing.T) {
	f := start(t)
	const entities, rivals = 20, 10
	var wins [entities]atomic.Int32
	var writers sync.WaitGroup
	for i := range entities * rivals {
		writers.Go(func() {
			root, entity := fmt.Sprint("urn:rival:", i), fmt.Sprint("urn:prize:", i%entities)
			record, err := f.publish(claiming(root, entity))
			// Winner or loser, a writer's next read shows the winner.
			resolved, resolveErr := f.View().Resolve(t.Context(), entity)
			switch {
			case resolveErr != nil:
				t.Error(resolveErr)
			case err == nil && resolved.Index == record.Index:
				wins[i%entities].Add(1)
			case !errors.Is(err, refusal.EntityConflict):
				t.Errorf("%s got %v", root, err)
			}
		})
	}
	writers.Wait()
	for i := range wins {
		if wins[i].Load() != 1 {
			t.Errorf("entity %d has %d winners", i, wins[i].Load())
		}
	}
	if f.View().Size() != entities {
		t.Errorf("the log has %d entries, want %d", f.View().Size(), entities)
	}
}

func TestNothingShowsBeforeItsCheckpoint(t *testing.T) {
	f, ctx := start(t), t.Context()
	old, err := f.publish(claiming("urn:a", "urn:dropped"))
	if err != nil {
		t.Fatal(err)
	}
	f.hooks.logBlocked.Lock()
	next := testdoc.Version("urn:a", testdoc.NewKey("urn:a"), 1, "urn:added")
	writes := []<-chan outcome{f.begin(next), f.begin(next), f.begin(claiming("urn:b"))}
	testwait.Eventually(f, "the writes are journalled", func() bool { return f.journalSize() == 3 })

	view := f.View()
	if e, err := view.Resolve(ctx, "urn:dropped"); err != nil || e.Index != old.Index {
		t.Errorf("the old manifest is gone: %v", err)
	}
	m, _ := manifest.Parse(next.JCS())
	_, resolveErr := view.Resolve(ctx, "urn:added")
	_, documentErr := view.Document(ctx, m.Hash())
	history, _, _ := view.History(ctx, "urn:a", 0, 10)
	list, _, _ := view.List(ctx, "", "", 10)
	events, _ := view.Events(ctx, 0, 10)
	if !errors.Is(resolveErr, refusal.NotFound) || !errors.Is(documentErr, refusal.NotFound) ||
		len(history) != 1 || len(list) != 1 || len(events) != 1 {
		t.Errorf("resolve: %v; document: %v; %d in the history, %d listed, %d events",
			resolveErr, documentErr, len(history), len(list), len(events))
	}
	for _, done := range writes {
		if len(done) > 0 {
			t.Error("a write was answered")
		}
	}
	f.hooks.logBlocked.Unlock()
	for _, done := range writes {
		if got := <-done; got.err != nil {
			t.Error(got.err)
		}
	}
}

func (f fixture) failNextUpdate(stored bool) {
	failed := false
	f.hooks.aroundUpdate = func(update func() error) (err error) {
		if failed || stored {
			err = update()
		}
		if !failed {
			failed, err = true, errors.New("injected")
		}
		return err
	}
}

func TestAFailedCommitCanBeRepeated(t *testing.T) {
	for name, stored := range map[string]bool{"lost": false, "stored but reported as failed": true} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			f.failNextUpdate(stored)
			if _, err := f.publish(claiming("urn:a")); !errors.Is(err, refusal.Unavailable) {
				t.Fatalf("got %v", err)
			}
			if record, err := f.publish(claiming("urn:a")); err != nil || record.Index != 0 || f.View().Size() != 1 {
				t.Errorf("the repeat is entry %d of %d: %v", record.Index, f.View().Size(), err)
			}
		})
	}
}

func TestAWriteOutlivesItsCaller(t *testing.T) {
	f := start(t)
	ctx, cancel := context.WithCancel(t.Context())
	f.hooks.aroundUpdate = func(update func() error) error {
		cancel()
		return update()
	}
	f.hooks.logBlocked.Lock()
	m, _ := manifest.Parse(claiming("urn:a").JCS())
	if _, err := f.Publish(ctx, m); !errors.Is(err, refusal.Unavailable) {
		t.Errorf("got %v", err)
	}
	f.hooks.logBlocked.Unlock()
	if _, err := f.Await(t.Context(), 0).Resolve(t.Context(), "urn:a"); err != nil {
		t.Error(err)
	}
}

func TestAClosedRegistryTakesNoWrite(t *testing.T) {
	f := start(t)
	if err := f.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	if _, err := f.publish(claiming("urn:a")); !errors.Is(err, refusal.Unavailable) || f.journalSize() != 0 {
		t.Errorf("got %v and %d events", err, f.journalSize())
	}
}

func TestARevokedKeyIsNeitherServedNorHeard(t *testing.T) {
	f := start(t)
	record, err := f.publish(claiming("urn:a", "urn:x"))
	if err != nil {
		t.Fatal(err)
	}
	_, err = f.submit(t.Context(), &write{steps: []*step{{decide: func(tx storage.Tx, _ time.Time) (decision, error) {
		_, keys, err := tx.Authority("urn:a")
		keys[0].Revoked = true
		effect := &storage.Effect{Authority: "urn:a", Standing: storage.Standing{Revoked: true}, Keys: keys}
		return decision{event: record.Event, effect: effect}, err
	}}}})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := f.View().Resolve(t.Context(), "urn:x"); !errors.Is(err, refusal.Revoked) {
		t.Errorf("resolving: got %v", err)
	}
	if _, err := f.publish(claiming("urn:a", "urn:x")); !errors.Is(err, refusal.KeyRevoked) {
		t.Errorf("publishing: got %v", err)
	}
}

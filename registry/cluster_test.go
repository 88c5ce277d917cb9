//go:build cluster

package registry

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/fednode/fednode/internal/testcluster"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

// A batch has the writes of many callers, so the store's own fence does not see their terms.
func TestClusterJournalsNothingInATermThatHasEnded(t *testing.T) {
	db, ctx := testcluster.StartDatabase(t), t.Context()
	dsn := db.New()
	store, err := storage.OpenMySQL(ctx, dsn)
	if err != nil {
		t.Fatal(err)
	}
	f := startOn(t, store)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	terms := make(chan context.Context, 100)
	running.Go(func() { store.Campaign(ctx, "test", func(storage.Term, bool) {}) })
	running.Go(func() { store.Lead(ctx, func(term context.Context) { terms <- term; <-term.Done() }) })
	unaware := context.WithoutCancel(<-terms)
	write := func(ctx context.Context, want error, size uint64) {
		t.Helper()
		if _, err := f.Anchor(ctx, entry.ReceiptAnchored, "urn:node", [32]byte{1}); !errors.Is(err, want) || f.journalSize() != size {
			t.Errorf("got %v and %d events, want %v and %d", err, f.journalSize(), want, size)
		}
	}

	write(unaware, nil, 1)
	db.Exec(dsn, "UPDATE fednode_head SET term = term + 1")
	write(unaware, storage.ErrDeposed, 1)
	write(ctx, nil, 2)
}

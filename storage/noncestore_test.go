package storage

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/storage/ledger"
)

func openNonceStore(t *testing.T, path string, now time.Time) *FileLedger {
	t.Helper()
	l, err := OpenLedger(path, now)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func aNonceStoreSpendsOnceAcrossRacesAndRestarts(t *testing.T, h home) {
	now, counter := testdoc.Now, ledger.KeyOf("count")
	l := h.openNonceStore(now)
	add := func(expires time.Time) (count uint64) {
		if err := l.Swap(t.Context(), now, []ledger.Key{counter}, func(values [][]byte) ([]ledger.Slot, error) {
			count = ledger.Count(values[0]) + 1
			return []ledger.Slot{ledger.Counter(counter, count, expires)}, nil
		}); err != nil {
			t.Error(err)
		}
		return count
	}
	spendAll := func() int64 {
		var spent atomic.Int64
		var racing sync.WaitGroup
		for i := range 200 {
			racing.Go(func() {
				if fresh, _ := ledger.Once(t.Context(), l, now, ledger.KeyOf(fmt.Sprint(i%50)), now.Add(time.Minute)); fresh {
					spent.Add(1)
				}
				// An earlier time must not let the value before it come back.
				add(now.Add(time.Duration(1+i%3) * time.Hour))
			})
		}
		racing.Wait()
		return spent.Load()
	}
	first := spendAll()
	must(t, l.Close())
	l = h.openNonceStore(now)
	if second, count := spendAll(), add(now); first != 50 || second != 0 || count != 401 {
		t.Errorf("%d and then %d were spent, and the count is %d", first, second, count)
	}

	refused := errors.New("refused")
	refuse := func([][]byte) ([]ledger.Slot, error) { return []ledger.Slot{ledger.Counter(counter, 0, now)}, refused }
	if err := l.Swap(t.Context(), now, nil, refuse); !errors.Is(err, refused) {
		t.Errorf("got %v", err)
	}
	now = now.Add(150 * time.Minute)
	must(t, l.Close())
	l = h.openNonceStore(now)
	if add(now) != 402 {
		t.Error("the count has changed")
	}
	if now = now.Add(time.Hour); add(now.Add(time.Hour)) != 1 {
		t.Error("the count has not expired")
	}
}

func TestANonceStoreDropsWhatHasExpired(t *testing.T) {
	l := openNonceStore(t, tempPath(t), testdoc.Now)
	for i := range 3 {
		now := testdoc.Now.Add(time.Duration(i) * time.Hour)
		_, err := ledger.Once(t.Context(), l, now, ledger.KeyOf(fmt.Sprint(i)), now.Add(time.Minute))
		must(t, err)
	}
	_ = l.db.View(func(tx *bbolt.Tx) error {
		if rows := tx.Bucket(bucketSlots).Stats().KeyN; rows != 1 {
			t.Errorf("the file has %d rows", rows)
		}
		return nil
	})
}

func TestANonceStoreThatCannotWriteSpendsNothingTwice(t *testing.T) {
	now := testdoc.Now
	l := openNonceStore(t, tempPath(t), now)
	l.Close()
	fresh, err := ledger.Once(t.Context(), l, now, ledger.KeyOf("nonce"), now.Add(time.Minute))
	if again, _ := ledger.Once(t.Context(), l, now, ledger.KeyOf("nonce"), now.Add(time.Minute)); fresh || again || err == nil {
		t.Errorf("got %t, %v, and then %t", fresh, err, again)
	}
}

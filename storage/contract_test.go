package storage

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/storage/ledger"
)

// A home is where one store is kept. It can be opened again once it has been closed.
type home struct {
	open       func() Store
	openLedger func(now time.Time) closingLedger
}

type closingLedger interface {
	ledger.Ledger
	io.Closer
}

// testContract holds an engine to all that the rest of the node expects of a store.
func testContract(t *testing.T, newHome func(*testing.T) home) {
	for name, test := range map[string]func(*testing.T, home){
		"ranges": ranges, "large documents end a page": largeDocumentsEndAPage, "topics and heads": topicsAndHeads,
		"racing updates take turns": racingUpdatesTakeTurns, "an event with no effect": anEventWithNoEffectIsOnlyADocument,
		"identity and tokens": identityAndTokensPersist, "peers": peerStatePersists, "conflicts": conflictsAreKeptOnceAndBounded,
		"an export": anExportGivesTheSameStore, "the ledger": aLedgerSpendsOnceAcrossRacesAndRestarts,
	} {
		t.Run(name, func(t *testing.T) { test(t, newHome(t)) })
	}
	for seed := range uint64(10) {
		t.Run(fmt.Sprint("a model with seed ", seed), func(t *testing.T) { lookupsMatchAModel(t, newHome(t), seed) })
	}
}

func TestBoltKeepsTheContract(t *testing.T) {
	testContract(t, func(t *testing.T) home {
		path := tempPath(t)
		return home{func() Store { return open(t, path) }, func(now time.Time) closingLedger { return openLedger(t, path, now) }}
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string) Store {
	t.Helper()
	s, err := OpenBolt(path)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func tempPath(t *testing.T) string { return filepath.Join(t.TempDir(), "journal.db") }

func eventAt(index uint64) Event {
	document := fmt.Append(nil, "document ", index)
	return Event{index, fmt.Append(nil, "leaf ", index), sha256.Sum256(document), document}
}

func claim(t *testing.T, s Store, authority string) {
	t.Helper()
	must(t, s.Update(t.Context(), func(tx Tx) error {
		return tx.Append(eventAt(tx.Size()), Effect{Authority: authority, Claimed: []string{authority}})
	}))
}

// A model answers every lookup by replaying the effects.
type model []Effect

var (
	authorities = []string{"a:1", "a:2", "b:1", "b:2"}
	entities    = append([]string{"e:1", "e:2", "e:3"}, authorities...)
)

func (m model) holder(entity string) (holder string) {
	for _, e := range m {
		if slices.Contains(e.Claimed, entity) {
			holder = e.Authority
		} else if slices.Contains(e.Released, entity) {
			holder = ""
		}
	}
	return holder
}

func (m model) authority(uri string) (h Holding, keys rotation.History, err error) {
	err = ErrNotFound
	for i, e := range m {
		if e.Authority == uri {
			h, keys, err = Holding{eventAt(uint64(i)), e.Standing}, append(keys, e.Keys...), nil
		}
	}
	return h, keys, err
}

func (m model) history(entity string) (events []Event) {
	for i, e := range m {
		if m[:i].holder(entity) == e.Authority || m[:i+1].holder(entity) == e.Authority {
			events = append(events, eventAt(uint64(i)))
		}
	}
	return events
}

func (m model) census(at time.Time) (c Census) {
	for _, uri := range authorities {
		switch h, _, err := m.authority(uri); {
		case err != nil:
		case h.Revoked:
			c.Revoked++
		case !h.Expires.After(at):
			c.Expired++
		default:
			if c.Valid++; c.Valid == 1 || h.Expires.Before(c.NextExpiry) {
				c.Next, c.NextExpiry = uri, h.Expires
			}
		}
	}
	return c
}

func (m model) randomEffect(rng *rand.Rand) Effect {
	e := Effect{Authority: authorities[rng.IntN(len(authorities))], Standing: Standing{time.Unix(rng.Int64N(1<<40), rng.Int64N(1e9)).UTC(), rng.IntN(4) == 0}}
	if m.holder(e.Authority) == "" {
		e.Claimed = []string{e.Authority}
	}
	for _, entity := range entities[:3] {
		switch holder := m.holder(entity); {
		case rng.IntN(2) == 0:
		case holder == "":
			e.Claimed = append(e.Claimed, entity)
		case holder == e.Authority:
			e.Released = append(e.Released, entity)
		}
	}
	for range rng.IntN(3) {
		e.Keys = append(e.Keys, rotation.Record{Key: rotation.Key{ID: fmt.Sprint(rng.Int())}, Link: [32]byte{1}, Since: e.Standing.Expires})
	}
	return e
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func (m model) checkTx(t *testing.T, tx Tx) {
	for _, entity := range entities {
		holder, err := tx.Holder(entity)
		same(t, "Holder "+entity, holder, m.holder(entity))
		same(t, "Holder's error", errors.Is(err, ErrNotFound), holder == "")

		event, keys, err := tx.Authority(entity)
		want, wantKeys, wantErr := m.authority(entity)
		same(t, "Authority "+entity, []any{event, keys, err}, []any{want.Event, wantKeys, wantErr})
	}
}

// checkLookups compares the store's first len(m) events with the model.
func (m model) checkLookups(t *testing.T, s Store) {
	ctx, size := t.Context(), uint64(len(m))
	for _, entity := range entities {
		got, err := s.Holding(ctx, size, entity)
		want, _, wantErr := m.authority(m.holder(entity))
		same(t, "Holding "+entity, []any{got, err}, []any{want, wantErr})

		var history []Event
		for from, more := uint64(0), true; more; more = from != 0 {
			var page []Event
			page, from, err = s.History(ctx, size, entity, from, 2)
			history = append(history, page...)
		}
		same(t, "History "+entity, history, m.history(entity))
		same(t, "History's error", errors.Is(err, ErrNotFound), history == nil)
	}
	for _, prefix := range []string{"", "a:", "b:2", "c"} {
		var got, want []Holding
		for from, more := "", true; more; more = from != "" {
			page, next, err := s.Holdings(ctx, size, prefix, from, 1)
			must(t, err)
			got, from = append(got, page...), next
		}
		for _, uri := range authorities {
			if h, _, err := m.authority(uri); err == nil && strings.HasPrefix(uri, prefix) {
				want = append(want, h)
			}
		}
		same(t, "Holdings "+prefix, got, want)
	}
	at := time.Unix(1<<39, 0)
	census, _ := s.Census(ctx, size, at)
	same(t, "Census", census, m.census(at))
	if _, err := s.Document(ctx, size, eventAt(size).Hash); !errors.Is(err, ErrNotFound) {
		t.Fatalf("a document past size %d: got %v", size, err)
	}
	if size > 0 {
		document, _ := s.Document(ctx, size, eventAt(size-1).Hash)
		same(t, "Document", document, eventAt(size-1).Document)
	}
}

func lookupsMatchAModel(t *testing.T, h home, seed uint64) {
	abandon, rng := errors.New("abandoned"), rand.New(rand.NewPCG(seed, 0))
	s, m := h.open(), model{}
	for range 12 {
		next, outcome := slices.Clone(m), []error{nil, nil, nil, abandon}[rng.IntN(4)]
		err := s.Update(t.Context(), func(tx Tx) error {
			for range rng.IntN(6) {
				next = append(next, next.randomEffect(rng))
				must(t, tx.Append(eventAt(tx.Size()), next[len(next)-1]))
				next.checkTx(t, tx)
			}
			return outcome
		})
		if same(t, "Update", err, outcome); err == nil {
			m = next
		}
		if rng.IntN(4) == 0 {
			must(t, s.Close())
			s = h.open()
		}
	}
	size, _ := s.Size(t.Context())
	same(t, "Size", size, uint64(len(m)))
	for n := range len(m) + 1 {
		m[:n].checkLookups(t, s)
	}
	for _, uri := range authorities {
		keys, _ := s.Keys(t.Context(), uri)
		_, want, _ := m.authority(uri)
		same(t, "Keys", keys, want)
	}
}

func ranges(t *testing.T, h home) {
	s := h.open()
	for _, authority := range authorities {
		claim(t, s, authority)
	}
	leaves, _ := s.Leaves(t.Context(), 1, 3)
	same(t, "Leaves", leaves, [][]byte{eventAt(1).Leaf, eventAt(2).Leaf})
	events, _ := s.Events(t.Context(), 2, 4)
	same(t, "Events", events, []Event{eventAt(2), eventAt(3)})
	if _, err := s.Leaves(t.Context(), 3, 5); !errors.Is(err, ErrNotFound) {
		t.Errorf("past the end: got %v", err)
	}
	if s.Update(t.Context(), func(tx Tx) error { return tx.Append(eventAt(9), Effect{}) }) == nil {
		t.Error("appended out of order")
	}
}

func largeDocumentsEndAPage(t *testing.T, h home) {
	s := h.open()
	must(t, s.Update(t.Context(), func(tx Tx) error {
		for _, uri := range entities {
			must(t, tx.Append(Event{Index: tx.Size(), Document: make([]byte, 1<<20)}, Effect{Authority: uri, Claimed: []string{uri}}))
		}
		return nil
	}))
	page, next, err := s.Holdings(t.Context(), 7, "", "", 100)
	if err != nil || len(page) != 4 || next != "e:1" {
		t.Errorf("got %d holdings and then %q, %v", len(page), next, err)
	}
}

func identityAndTokensPersist(t *testing.T, h home) {
	s, ctx := h.open(), t.Context()
	id := Identity{"urn:node", "vkey", "witness"}
	older := Token{Hash: [32]byte{2}, ID: "a", Name: "n", Right: "admin", Created: time.Unix(1, 0).UTC()}
	newer := Token{Hash: [32]byte{1}, ID: "b", Created: time.Unix(2, 0).UTC()}
	must(t, errors.Join(s.SetIdentity(ctx, id), s.PutToken(ctx, older), s.PutToken(ctx, newer)))
	older.Revoked = time.Unix(3, 0).UTC()
	must(t, errors.Join(s.PutToken(ctx, older), s.Close()))

	s = h.open()
	if s.SetIdentity(ctx, Identity{NodeID: "urn:other"}) == nil {
		t.Error("the identity was replaced")
	}
	gotID, _ := s.Identity(ctx)
	same(t, "Identity", gotID, id)
	tokens, _ := s.Tokens(ctx)
	same(t, "Tokens", tokens, []Token{older, newer})
	if _, err := s.Token(ctx, [32]byte{3}); !errors.Is(err, ErrNotFound) {
		t.Errorf("an unknown token: got %v", err)
	}
}

func topicsAndHeads(t *testing.T, h home) {
	s, topic := h.open(), [32]byte{1}
	must(t, s.Update(t.Context(), func(tx Tx) error {
		return errors.Join(
			tx.Append(eventAt(0), Effect{Authority: "a", Claimed: []string{"a", "e"}, Topics: [][32]byte{topic}}),
			tx.Append(eventAt(1), Effect{Authority: "a", Released: []string{"e"}}),
			tx.Append(eventAt(2), Effect{Topics: [][32]byte{topic}}))
	}))
	must(t, s.Close())
	s = h.open()
	for size, want := range map[uint64]Event{0: {}, 1: eventAt(0), 2: eventAt(0), 3: eventAt(2)} {
		got, err := s.Latest(t.Context(), size, topic)
		same(t, "Latest", []any{got, errors.Is(err, ErrNotFound)}, []any{want, size == 0})
	}
	for size, want := range map[uint64][2][32]byte{1: {eventAt(0).Hash, eventAt(0).Hash}, 2: {eventAt(1).Hash}} {
		heads := map[[32]byte][32]byte{}
		must(t, s.HeadsAt(t.Context(), 0, size, func(entity, head [32]byte) { heads[entity] = head }))
		same(t, "HeadsAt", heads, map[[32]byte][32]byte{entityKey("a"): want[0], entityKey("e"): want[1]})
	}
}

// race has each store try for the same entities, and returns how many were claimed.
func race(t *testing.T, stores ...Store) uint64 {
	var racing sync.WaitGroup
	for i := range 60 {
		racing.Go(func() {
			uri := fmt.Sprint("a:", i/6)
			err := stores[i%len(stores)].Update(t.Context(), func(tx Tx) error {
				if _, err := tx.Holder(uri); err == nil {
					return nil
				}
				return tx.Append(eventAt(tx.Size()), Effect{Authority: uri, Claimed: []string{uri}})
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	racing.Wait()
	var size uint64
	must(t, stores[0].Update(t.Context(), func(tx Tx) error { size = tx.Size(); return nil }))
	return size
}

func racingUpdatesTakeTurns(t *testing.T, h home) { same(t, "claims", race(t, h.open()), 10) }

func anExportGivesTheSameStore(t *testing.T, h home) {
	s, path, ctx := h.open(), tempPath(t), t.Context()
	fill(t, s)
	const size = 122
	var both iter.Seq2[[]byte, error] = func(yield func([]byte, error) bool) {
		for _, chunks := range []iter.Seq2[[]byte, error]{s.ExportState(ctx), s.ExportJournal(ctx, size)} {
			for chunk, err := range chunks {
				// What comes later is left out.
				if claim(t, s, fmt.Sprint("c:", time.Now().UnixNano())); !yield(chunk, err) {
					return
				}
			}
		}
	}
	must(t, errors.Join(ImportBolt(path, both), checkState(path)))
	copied := open(t, path)
	state := func(s Store) []any {
		id, _ := s.Identity(ctx)
		tokens, _ := s.Tokens(ctx)
		leaves, _ := s.Leaves(ctx, 0, size)
		last, err := s.Holding(ctx, size, "b:1")
		return []any{id, tokens, leaves, last, err}
	}
	same(t, "the copy", state(copied), state(s))
	got, _ := copied.Size(ctx)
	same(t, "its size", got, size)
	if ImportBolt(path, both) == nil {
		t.Error("an import replaced a file")
	}
}

package storage

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/rotation"
)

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

func (m model) history(entity string, withGrants bool) (events []Event) {
	for i, e := range m {
		held := m[:i].holder(entity) == e.Authority
		if held && (withGrants || !e.Regrants) || !held && m[:i+1].holder(entity) == e.Authority {
			events = append(events, eventAt(uint64(i)))
		}
	}
	return events
}

func (m model) census(at time.Time) (c Census) {
	for _, uri := range authorities {
		switch h, _, err := m.authority(uri); {
		case err != nil:
		case h.Suspended:
			c.Suspended++
		case h.Revoked:
			c.Revoked++
		case !h.Expires.After(at):
			c.Expired++
		default:
			c.Valid++
			if c.Valid == 1 || h.Expires.Before(c.NextExpiry) {
				c.Next, c.NextExpiry = uri, h.Expires
			}
		}
	}
	return c
}

func (m model) randomEffect(rng *rand.Rand) Effect {
	e := Effect{Authority: authorities[rng.IntN(len(authorities))], Withheld: rng.IntN(3), Regrants: rng.IntN(4) == 0}
	e.Standing = Standing{time.Unix(rng.Int64N(1<<40), rng.Int64N(1e9)).UTC(), rng.IntN(4) == 0, rng.IntN(5) == 0}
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
		r := rotation.Record{Key: rotation.Key{ID: fmt.Sprint(rng.Int())}, Link: [32]byte{1}, Since: e.Standing.Expires}
		r.Signed, r.Backfilled, r.Ended = rng.IntN(2) == 0, rng.IntN(2) == 0, rng.IntN(2) == 0
		r.RevokedByLabel = rng.IntN(2) == 0
		if rng.IntN(2) == 0 {
			r.Issued, r.Cascade, r.RecoveredBy, r.RevokedBy = r.Since.Add(time.Second), [32]byte{2}, []byte{3}, []byte{4}
			r.Rivals = []rotation.Key{{ID: "rival", Public: []byte{5}}, {Public: []byte{6}}}
		}
		e.Keys = append(e.Keys, r)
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
		status, err := tx.Standing(entity)
		same(t, "Standing "+entity, []any{status, err}, []any{want.Standing, wantErr})

		var past, wantPast []Event
		for e, err := range tx.Past(entity) {
			same(t, "Past's error", err, nil)
			past = append(past, e)
		}
		for i, e := range slices.Backward(m) {
			if e.Authority == entity {
				wantPast = append(wantPast, eventAt(uint64(i)))
			}
		}
		same(t, "Past "+entity, past, wantPast)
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
		same(t, "History "+entity, history, m.history(entity, false))
		same(t, "History's error", errors.Is(err, ErrNotFound), history == nil)
		history, _, _ = s.HistoryWithGrants(ctx, size, entity, 0, len(m))
		same(t, "HistoryWithGrants "+entity, history, m.history(entity, true))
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
		same(t, "Update", err, outcome)
		if err == nil {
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

package storage

import (
	"errors"
	"strings"
	"testing"
	"time"
)

func peerStatePersists(t *testing.T, h home) {
	s, ctx, long := h.open(), t.Context(), strings.Repeat("x", 40_000)
	peer := Peer{ID: "a", Status: "active", Key: []byte{1}, Allow: []string{"*"}, Created: time.Unix(1, 0).UTC()}
	cursor := Cursor{VKey: long, Checkpoint: "c", Next: 1 << 60, Edge: [][32]byte{{1}}}
	cosignatures := []Cosignature{{"w", "c", "line"}}
	must(t, errors.Join(s.PutPeer(ctx, Peer{ID: "a"}), s.PutPeer(ctx, peer), s.PutPeer(ctx, Peer{ID: "b"}), s.DeletePeer(ctx, "b")))
	must(t, errors.Join(s.PutCursor(ctx, cursor), s.PutCosignatures(ctx, cosignatures)))
	for _, swap := range []struct {
		old, next string
		want      bool
	}{{"1", "2", false}, {"", "1", true}, {"", "3", false}, {"1", "2", true}} {
		swapped, err := s.SwapWitnessed(ctx, long, swap.old, swap.next)
		same(t, "SwapWitnessed", []any{swapped, err}, []any{swap.want, nil})
	}
	must(t, s.Close())

	s = h.open()
	gotPeers, _ := s.Peers(ctx)
	gotCursor, _ := s.Cursor(ctx, long)
	gotCosignatures, _ := s.Cosignatures(ctx)
	witnessed, _ := s.Witnessed(ctx, long)
	same(t, "after reopening", []any{gotPeers, gotCursor, gotCosignatures, witnessed}, []any{[]Peer{peer}, cursor, cosignatures, "2"})
	if _, err := s.Cursor(ctx, "other"); !errors.Is(err, ErrNotFound) {
		t.Errorf("an unknown log: got %v", err)
	}
}

func conflictsAreKeptOnceAndBounded(t *testing.T, h home) {
	s, ctx := h.open(), t.Context()
	add := func(peer, code string, n, size int) int {
		batch := make([]Conflict, n)
		for i := range batch {
			batch[i] = Conflict{PeerID: peer, Code: code, Hash: [32]byte{byte(i), byte(i >> 8)}, Evidence: strings.Repeat("x", size)}
		}
		kept, err := s.AddConflicts(ctx, batch)
		must(t, err)
		return len(kept)
	}
	same(t, "kept",
		[]int{
			add("a", "x", 10, 1), add("a", "x", 10, 1), add("a", "x", 2000, 1), add("a", "x", 3000, 1),
			add("a", "xy", 1, 1), add("b", "x", 5, 12<<20),
		},
		[]int{10, 0, maxConflicts - 10, 0, 1, 3})

	var ids, pages uint64
	for from, more := uint64(0), true; more; more, pages = from != 0, pages+1 {
		page, next, err := s.Conflicts(ctx, from, 400)
		must(t, err)
		for _, c := range page {
			ids++
			same(t, "id", c.ID, ids)
		}
		from = next
	}
	same(t, "ids and pages", []uint64{ids, pages}, []uint64{maxConflicts + 4, 5})
}

func anEventWithNoEffectIsOnlyADocument(t *testing.T, h home) {
	s, e := h.open(), eventAt(0)
	must(t, s.Update(t.Context(), func(tx Tx) error {
		before, _ := tx.HasDocument(e.Hash)
		must(t, tx.Append(e, Effect{}))
		after, err := tx.HasDocument(e.Hash)
		same(t, "HasDocument", []bool{before, after}, []bool{false, true})
		return err
	}))
	must(t, s.Close())
	s = h.open()
	document, _ := s.Document(t.Context(), 1, e.Hash)
	holdings, _, _ := s.Holdings(t.Context(), 1, "", "", 10)
	same(t, "after reopening", []any{document, len(holdings)}, []any{e.Document, 0})
}

func aSourceHasOneDisputeOfEachKind(t *testing.T, h home) {
	s, ctx := h.open(), t.Context()
	open := func(d Dispute, document byte) (Dispute, bool) {
		stored, isNew, err := s.OpenDispute(ctx, d, Conflict{PeerID: d.PeerID, Code: "x", Subject: d.Subject, Hash: [32]byte{document}})
		must(t, err)
		return stored, isNew
	}
	first, isNew := open(Dispute{Subject: "urn:a", PeerID: "p", Key: []byte{1}}, 1)
	must(t, s.DismissDispute(ctx, first))
	renewed, isRenewalNew := open(Dispute{Subject: "urn:a", PeerID: "p", Key: []byte{1}}, 2)
	rotated, isRotationNew := open(Dispute{Subject: "urn:a", PeerID: "p", Key: []byte{2}}, 3)
	same(t, "new", []bool{isNew, isRenewalNew, isRotationNew}, []bool{true, false, true})
	same(t, "dismissed", []bool{renewed.Dismissed, rotated.Dismissed}, []bool{true, false})
	same(t, "conflicts", []uint64{rotated.First, rotated.Conflict}, []uint64{1, 3})
	if err := s.DismissDispute(ctx, first); !errors.Is(err, ErrNotFound) {
		t.Errorf("dismissing a dispute that has been replaced: %v", err)
	}
	retirement, _ := open(Dispute{Subject: "urn:a", PeerID: "p", Retirement: true, Key: []byte{2}}, 4)
	other, _ := open(Dispute{Subject: "urn:ab", PeerID: "p", Key: []byte{3}}, 5)
	must(t, s.Close())

	s = h.open()
	about, _ := s.Disputes(ctx, "urn:a")
	same(t, "after reopening", about, []Dispute{rotated, retirement})
	must(t, errors.Join(s.DeleteDispute(ctx, rotated), s.DeleteDispute(ctx, retirement)))
	left, _ := s.Disputes(ctx, "")
	same(t, "left", left, []Dispute{other})
}

package registry

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

func offerOf(subject string, document []byte) Offer {
	return Offer{Entry: entry.Entry{Time: testdoc.Now.Add(-time.Hour), Subject: subject, SHA256: sha256.Sum256(document)}, Document: document}
}

func offer(doc testdoc.Doc) Offer { return offerOf(doc.Text("entity_uri"), doc.JCS()) }

func (f fixture) replicate(offers []Offer) ([]error, error) {
	refusals, err := f.Replicate(f.Context(), "urn:peer", rules.PeerPolicy{Allow: []string{"*"}}, offers)
	return refusals, errors.Join(err, f.Settle(f.Context()))
}

func TestReplicateJudgesEachOfferAndLogsNoneTwice(t *testing.T) {
	f, key := start(t), testdoc.NewKey("urn:a")
	first, second := claiming("urn:a"), testdoc.Version("urn:a", key, 1)
	lapsed := testdoc.Draft("urn:lapsed", key).With("expires_at", testdoc.At(-time.Minute)).Signed(key)
	offers := []struct {
		Offer
		want error
	}{
		{offer(first), nil},
		{offer(second), nil},
		{offer(first), nil},
		{offer(lapsed), nil},
		{offer(lapsed.With("expires_at", testdoc.At(-2*time.Hour)).Signed(key)), refusal.Expired},
		{offer(claiming("urn:b").Signed(key)), refusal.SignatureInvalid},
		{offer(claiming("urn:b", "urn:a")), nil},
		{offer(testdoc.Version("urn:c", testdoc.NewKey("urn:c"), 0, "urn:d")), nil},
		{offer(claiming("urn:d")), refusal.EntityConflict},
		{offerOf("urn:b", claiming("urn:c").JCS()), refusal.LeafMismatch},
		{offerOf("urn:b", claiming("urn:b").With("log_entry", 1).JCS()), refusal.LeafMismatch},
		{offerOf("urn:b", []byte("null")), refusal.InvalidManifest},
	}
	var all []Offer
	for _, o := range offers {
		all = append(all, o.Offer)
	}
	for range 2 {
		refusals, err := f.replicate(all)
		if err != nil || f.View().Size() != 5 {
			t.Fatalf("%d entries: %v", f.View().Size(), err)
		}
		for i, o := range offers {
			if !errors.Is(refusals[i], o.want) {
				t.Errorf("offer %d: got %v, want %v", i, refusals[i], o.want)
			}
		}
	}
}

func TestAFailedPageCanBeOfferedAgain(t *testing.T) {
	for name, stored := range map[string]bool{"lost": false, "stored but reported as failed": true} {
		t.Run(name, func(t *testing.T) {
			f, page := start(t), []Offer{offer(claiming("urn:a")), offer(claiming("urn:b"))}
			f.failNextUpdate(stored)
			if _, err := f.replicate(page); !errors.Is(err, refusal.Unavailable) {
				t.Fatalf("got %v", err)
			}
			if refusals, err := f.replicate(page); errors.Join(append(refusals, err)...) != nil || f.View().Size() != 2 {
				t.Errorf("%d entries: %v, %v", f.View().Size(), refusals, err)
			}
		})
	}
}

func TestACostlyWriteGivesWayAfterItsTurn(t *testing.T) {
	f := start(t)
	costly := &step{decide: func(storage.Tx, time.Time) (decision, error) {
		time.Sleep(maxTurn + time.Millisecond)
		return decision{}, nil
	}}
	w := &write{steps: []*step{costly, costly, costly}}
	if _, err := f.submit(t.Context(), w); err != nil || w.taken != 1 {
		t.Errorf("%d steps were taken: %v", w.taken, err)
	}

	// Each of these is refused only once the large manifest has been read again.
	var entities []string
	for i := range 10_000 {
		entities = append(entities, fmt.Sprint("urn:entity:", i))
	}
	key := testdoc.NewKey("urn:a")
	page := []Offer{offer(testdoc.Version("urn:a", key, 100, entities...))}
	for i := range 40 {
		page = append(page, offer(testdoc.Version("urn:a", key, i)))
	}
	refusals, err := f.replicate(append(page, offer(claiming("urn:last"))))
	if err != nil || !errors.Is(refusals[40], refusal.StaleManifest) || f.View().Size() != 2 {
		t.Errorf("%d entries: %v", f.View().Size(), err)
	}
}

func TestAFaultOfTheNodeEndsAWrite(t *testing.T) {
	f, fault, reached := start(t), errors.New("unreadable"), false
	_, err := f.submit(t.Context(), &write{steps: []*step{
		{decide: func(storage.Tx, time.Time) (decision, error) { return decision{}, fault }},
		{decide: func(storage.Tx, time.Time) (decision, error) { reached = true; return decision{}, nil }},
	}})
	if !errors.Is(err, fault) || reached {
		t.Errorf("got %v; went on: %v", err, reached)
	}
}

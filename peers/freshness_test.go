package peers_test

import (
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
)

// grow has the log add an entry, which the witness follows and is not asked to cosign.
func grow(w, log *site, entity string) puppet {
	log.Publish(testdoc.Manifest(entity, k0))
	w.catchUp(log)
	return newPuppet(log)
}

func (s *site) wantCosigned(p, old puppet) {
	s.t.Helper()
	s.checkCosigned(p.checkpoint(""), s.submit(p.request(len(old.leaves))))
}

func (s *site) wantStale(p, old puppet) {
	s.t.Helper()
	if r := s.submit(p.request(len(old.leaves))); r.Status != http.StatusConflict || r.Code() != "checkpoint_stale" {
		s.t.Errorf("size %d got %d %s", len(p.leaves), r.Status, r.Body)
	}
}

func TestAnIdleLogIsCosignedAgain(t *testing.T) {
	w, log := witnessed(t)
	base := newPuppet(log)
	w.Advance(time.Hour)
	w.wantCosigned(base, base)
	w.restart()
	w.wantCosigned(base, base)
}

func TestACheckpointGoesStaleFiveSecondsAfterTheFirstLargerOne(t *testing.T) {
	w, log := witnessed(t)
	base := newPuppet(log)
	first := grow(w, log, "urn:1")
	w.Advance(3 * time.Second)
	second := grow(w, log, "urn:2")
	w.Advance(2 * time.Second)
	w.wantCosigned(base, base)

	// The log keeps growing, which does not restart the clock.
	third := grow(w, log, "urn:3")
	w.Advance(time.Millisecond)
	w.wantStale(base, base)
	w.wantCosigned(first, base)

	// Nor does it help to creep forward through old checkpoints.
	w.Advance(5 * time.Second)
	w.wantStale(first, first)
	w.wantStale(second, first)
	w.wantCosigned(third, first)
	if p := w.peer(log); p.Status != client.PeerActive || p.LastError != nil {
		t.Errorf("anyone can replay a checkpoint, and yet the peer is %+v", p)
	}
}

func TestABusyLogThatTrailsItsFollowerIsAlwaysCosigned(t *testing.T) {
	w, log := witnessed(t)
	cosigned := newPuppet(log)
	trailing := cosigned
	for _, entity := range []string{"urn:1", "urn:2", "urn:3", "urn:4", "urn:5"} {
		newest := grow(w, log, entity)
		w.Advance(4 * time.Second)
		w.wantCosigned(trailing, cosigned)
		cosigned, trailing = trailing, newest
	}
	// The real node carries on from there.
	w.Advance(time.Minute)
	w.cut.Store(false)
	log.restart()
	testwait.Eventually(t, "the log is cosigned", func() bool { return log.peer(w).Cosigned == log.Size() })
}

func TestAStoredCheckpointCountsAsOld(t *testing.T) {
	// The log answers the handshake and then shows the follower nothing.
	addAgain := func(w, log *site) {
		log.tell(routes.PathEvents, stalling)
		w.add(log)
		w.awaitStatus(log, client.PeerActive)
	}
	remove := func(w, log *site) { must(w.admin().RemovePeer(w.t.Context(), w.peer(log).ID)) }
	for name, interrupt := range map[string]func(w, log *site){
		"a restart":               func(w, log *site) { log.cut.Store(true); w.restart() },
		"removed and added again": func(w, log *site) { remove(w, log); addAgain(w, log) },
		"both":                    func(w, log *site) { remove(w, log); w.restart(); addAgain(w, log) },
	} {
		t.Run(name, func(t *testing.T) {
			w, log := witnessed(t)
			base := newPuppet(log)
			newest := grow(w, log, "urn:1")
			interrupt(w, log)
			w.wantStale(base, base)
			w.wantCosigned(newest, base)
		})
	}
}

// A cosignature does not say which key signed the checkpoint, so it would also count for the old key.
func TestANewLogKeyDoesNotRefreshAnOldCheckpoint(t *testing.T) {
	w, log := witnessed(t)
	base := newPuppet(log)
	grow(w, log, "urn:1")
	must(w.admin().RemovePeer(t.Context(), w.peer(log).ID))
	log.halt()
	must(0, os.RemoveAll(log.Dir))
	log.resume()
	w.cut.Store(false)
	w.tell(routes.PathWitness, stalling)
	log.tell(routes.PathEvents, stalling)
	join(w, log)
	log.cut.Store(true)
	w.restart()

	resigned := newPuppet(log)
	resigned.leaves = base.leaves
	log.halt()
	w.wantStale(resigned, base)
}

func TestAStaleCheckpointOfAnotherHistoryIsFoundOut(t *testing.T) {
	w, log := witnessed(t)
	base := newPuppet(log)
	grow(w, log, "urn:1")
	w.Advance(time.Minute)
	w.wantStale(base.grown(1, "secret"), base)
	log.Publish(testdoc.Manifest("urn:2", k0))
	if _, err := verify(w.awaitConflict(refusal.LogForked)); err != nil {
		t.Error(err)
	}
}

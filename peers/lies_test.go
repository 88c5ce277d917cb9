package peers_test

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/peers/evidence"
)

// page is a reply of the events route, with its leaves and documents as objects.
type page struct {
	Events     []pageEvent `json:"events"`
	Checkpoint string      `json:"checkpoint"`
}

type pageEvent struct {
	Leaf     testdoc.Doc `json:"leaf"`
	Document testdoc.Doc `json:"document"`
}

func editingEvents(edit func(*pageEvent)) lie {
	return editing(func(p *page) {
		for i, e := range p.Events {
			if e.Leaf["subject"] == "urn:b" {
				edit(&p.Events[i])
			}
		}
	})
}

func stalling(_ http.ResponseWriter, r *http.Request, _ []byte) { <-r.Context().Done() }

func endless(w http.ResponseWriter, _ *http.Request, _ []byte) {
	for chunk := bytes.Repeat([]byte(" "), 1<<16); ; {
		if _, err := w.Write(chunk); err != nil {
			return
		}
	}
}

func TestEachLieGetsItsOwnReason(t *testing.T) {
	t.Parallel()
	genuine, forged := testdoc.Manifest("urn:b", k0), testdoc.Manifest("urn:b", k1)
	fixed := func(l lie) func(b *site) lie { return func(*site) lie { return l } }
	for name, tc := range map[string]struct {
		path string
		lie  func(b *site) lie
		want refusal.Code
	}{
		"a document that does not match its hash": {routes.PathEvents, fixed(editingEvents(func(e *pageEvent) {
			e.Document = forged
		})), refusal.DocumentMismatch},
		"a leaf that is not in the tree": {routes.PathEvents, fixed(editingEvents(func(e *pageEvent) {
			e.Document, e.Leaf["sha256"] = forged, forged.Hash()
		})), refusal.InclusionInvalid},
		"events withheld": {routes.PathEvents, fixed(editing(func(p *page) { p.Events = nil })), refusal.BadReply},
		"events too many": {routes.PathEvents, fixed(editing(func(p *page) { p.Events = append(p.Events, pageEvent{}) })), refusal.BadReply},
		"another log's checkpoint": {routes.PathEvents, func(b *site) lie {
			other := start(b.t).Get(routes.PathCheckpoint).Body
			return editing(func(p *page) { p.Checkpoint = string(other) })
		}, refusal.CheckpointInvalid},
		"a padded checkpoint": {routes.PathEvents, fixed(editing(func(p *page) {
			p.Checkpoint += "— pad " + strings.Repeat("AAAA", 40_000) + "\n"
		})), refusal.CheckpointInvalid},
		"a rolled-back checkpoint": {routes.PathEvents, func(b *site) lie {
			_, old, _ := strings.Cut(decode[testdoc.Doc](b.seen(routes.PathHello)[0].reply).Text("proof"), "\n\n")
			return editing(func(p *page) { p.Checkpoint, p.Events = old, nil })
		}, refusal.LogShrank},
		"a damaged consistency proof": {routes.PathConsistency, fixed(saying([]byte(`{"hashes":[]}`))), refusal.LogInconsistent},
		"an endless body":             {routes.PathEvents, fixed(endless), refusal.ReplyTooLarge},
		"a stalled reply":             {routes.PathEvents, fixed(stalling), refusal.Timeout},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var options []func(*testnode.Options)
			if tc.want == refusal.Timeout {
				options = append(options, impatient)
			}
			a, b, honest := start(t, options...), start(t), start(t)
			join(a, b, "urn:b")
			join(a, honest, "urn:honest")
			a.catchUp(b)
			b.tell(tc.path, tc.lie(b))
			b.Publish(genuine)

			conflict := a.awaitConflict(tc.want, b)
			if _, err := verify(conflict); conflict.Kind != "fault" || err == nil {
				t.Errorf("recorded as %+v", conflict)
			}
			testwait.Eventually(t, "the peer shows the error", func() bool {
				e := a.peer(b).LastError
				return e != nil && e.Code == string(tc.want) && e.Ongoing
			})
			// Writes, and the other peer, carry on.
			doc := testdoc.Manifest("urn:honest", k0)
			honest.Publish(doc)
			a.Publish(testdoc.Manifest("urn:a", k0))
			a.awaitManifest(doc)
			if got := a.serves("urn:b"); got != "not_found" || a.peer(b).Status != client.PeerActive {
				t.Errorf("the lie gave %s, and the status %s", got, a.peer(b).Status)
			}

			b.beHonest()
			a.awaitManifest(genuine)
			testwait.Eventually(t, "the error is past", func() bool { return !a.peer(b).LastError.Ongoing })
		})
	}
}

func TestAPeerThatNeverWaitsIsNotPolledInALoop(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b, "*")
	a.catchUp(b)
	awaitSilence(t, b.wire)
	a.halt()
	b.instant.Store(true)
	a.resume()
	// Only pauses that grow ever leave a silence.
	awaitSilence(t, b.wire)
	if a.peer(b).Status != client.PeerActive || len(a.conflicts()) != 0 {
		t.Errorf("got %+v", a.peer(b))
	}
}

func TestAForkIsProvedAndEndsTheTraffic(t *testing.T) {
	t.Parallel()
	// The sizes before the fork give both kinds of consistency proof, and the
	// entries after it a log as long as the first, or longer. The last gives none.
	for _, tc := range []struct{ lost, added int }{{1, 1}, {1, 3}, {2, 3}, {2, 4}} {
		t.Run(fmt.Sprint(tc), func(t *testing.T) {
			t.Parallel()
			a, b := start(t), start(t)
			join(a, b, "*")
			b.catchUp(a)
			restore := b.backup()
			for i := range tc.lost {
				b.Publish(testdoc.Manifest(fmt.Sprint("urn:lost:", i), k0))
			}
			a.catchUp(b)
			a.cut.Store(true)
			a.halt()
			restore()
			for i := range tc.added {
				b.Publish(testdoc.Manifest(fmt.Sprint("urn:added:", i), k0))
			}
			if tc.added == 4 {
				b.tell(routes.PathConsistency, func(w http.ResponseWriter, _ *http.Request, _ []byte) { w.WriteHeader(http.StatusServiceUnavailable) })
			}
			a.resume()

			a.awaitStatus(b, client.PeerForked)
			conflict := a.awaitConflict(refusal.LogForked)
			if shown, err := verify(conflict); conflict.Kind != "fork" || !strings.Contains(shown, "two histories") {
				t.Errorf("the evidence shows %q, %v", shown, err)
			}
			if e := must(evidence.Parse(conflict.Evidence)); e.Checkpoints[1] != string(b.Get(routes.PathCheckpoint).Body) {
				t.Errorf("the checkpoints are %q", e.Checkpoints)
			}
			a.cut.Store(false)
			b.restart()
			b.awaitStatus(a, client.PeerRejected)
			calls := len(b.seen(""))
			a.restart()
			awaitSilence(t, b.wire)
			if a.serves("urn:added:0") != "not_found" || len(b.seen("")) != calls || a.peer(b).Status != client.PeerForked {
				t.Errorf("since the fork: %v", b.seen("")[calls:])
			}

			// Neither new terms nor a removal make the node forget.
			again := client.PeerRequest{URL: b.url, Fingerprint: b.fingerprint()}
			if _, err := a.admin().AddPeer(t.Context(), again); !errors.Is(err, refusal.PeerForked) {
				t.Errorf("adding it again: %v", err)
			}
			must(a.admin().RemovePeer(t.Context(), a.peer(b).ID))
			a.add(b, "*")
			a.awaitStatus(b, client.PeerForked)
		})
	}
}

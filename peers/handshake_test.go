package peers_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/entry"
)

func TestAPeerIsActiveOnlyWhenBothHaveApproved(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	if p := a.add(b, "*"); p.Status != client.PeerPendingRemote || !strings.Contains(p.Reason, "has not approved") || p.Established != nil {
		t.Errorf("the caller has %+v", p)
	}
	if p := b.peer(a); p.Status != client.PeerPendingApproval || p.Fingerprint != a.fingerprint() {
		t.Errorf("the called node has %+v", p)
	}
	testwait.Eventually(t, "the caller has tried again", func() bool { return len(b.seen(routes.PathAnswer)) > 2 })
	if len(a.seen("")) != 0 || a.Events() != 1 || b.Events() != 1 || len(b.Peers.List()) != 1 || len(b.seen("/v1/log/")) != 0 {
		t.Errorf("before approval: %d requests to the caller, logs of %d and %d, %d peers",
			len(a.seen("")), a.Size(), b.Size(), len(b.Peers.List()))
	}

	waiting := b.peer(a).ID
	if p := b.add(a, "*"); p.Status != client.PeerActive || p.ID != waiting || p.Established == nil {
		t.Errorf("after both approvals: %+v", p)
	}
	a.awaitStatus(b, client.PeerActive)
	// Neither a restart nor the same command again is a new admission.
	a.restart()
	a.add(b, "*")
	for _, pair := range [][2]*site{{a, b}, {b, a}} {
		if logged := pair[0].entries(entry.PeerAdmitted); len(logged) != 1 || logged[0].Subject != pair[1].id() {
			t.Errorf("admissions: %+v", logged)
		}
	}
}

func TestAWrongFingerprintChangesNothing(t *testing.T) {
	t.Parallel()
	a, b, ctx := start(t), start(t), t.Context()
	_, err := a.admin().AddPeer(ctx, client.PeerRequest{URL: b.url, Fingerprint: a.fingerprint()})
	if !errors.Is(err, refusal.FingerprintMismatch) || len(a.Peers.List()) != 0 {
		t.Errorf("adding: %v", err)
	}
	a.add(b)
	if _, err := b.admin().ApprovePeer(ctx, b.peer(a).ID, b.fingerprint(), nil); !errors.Is(err, refusal.FingerprintMismatch) ||
		b.peer(a).Status != client.PeerPendingApproval {
		t.Errorf("approving: %v", err)
	}
	for _, r := range []client.PeerRequest{
		{URL: a.url, Fingerprint: a.fingerprint()},
		{URL: b.url},
		{URL: "ftp://b.example", Fingerprint: b.fingerprint()},
		{URL: b.url, Fingerprint: b.fingerprint(), Allow: []string{"https://b.example/*"}},
	} {
		if _, err := a.admin().AddPeer(ctx, r); !errors.Is(err, refusal.InvalidRequest) {
			t.Errorf("%+v: got %v", r, err)
		}
	}
}

func TestANodeThatIsDownCanBeAdded(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	b.cut.Store(true)
	request := client.PeerRequest{URL: b.url, Fingerprint: a.fingerprint(), Allow: []string{"*"}}
	p := must(a.admin().AddPeer(t.Context(), request))
	if p.Status != client.PeerPendingRemote || p.NodeID != "" || p.LastError.Code != "unreachable" {
		t.Errorf("got %+v", p)
	}
	b.cut.Store(false)
	testwait.Eventually(t, "the mistake shows", func() bool { return a.Peers.List()[0].Status == client.PeerRejected })

	b.cut.Store(true)
	request.Fingerprint = b.fingerprint()
	must(a.admin().AddPeer(t.Context(), request))
	b.add(a)
	b.cut.Store(false)
	b.awaitStatus(a, client.PeerActive)
	testwait.Eventually(t, "it is active", func() bool { return a.peer(b).Status == client.PeerActive })
	if all := a.Peers.List(); len(all) != 1 || all[0].ID != p.ID {
		t.Errorf("the peers are %+v", all)
	}
}

func TestADeclaredURLGoesThroughTheGuard(t *testing.T) {
	t.Parallel()
	a, guarded, open := start(t), start(t), start(t, func(o *testnode.Options) { o.AllowPrivateFetch = true })
	a.add(guarded)
	p := must(guarded.admin().ApprovePeer(t.Context(), guarded.peer(a).ID, a.fingerprint(), nil))
	if p.Status != client.PeerPendingRemote || p.LastError.Code != "fetch_refused" || len(a.seen("")) != 0 {
		t.Errorf("got %+v after %d requests", p, len(a.seen("")))
	}
	a.add(open)
	if p := must(open.admin().ApprovePeer(t.Context(), open.peer(a).ID, a.fingerprint(), nil)); p.Status != client.PeerActive {
		t.Errorf("with the guard lifted: %+v", p)
	}
}

func TestARemovedPeerGetsNoMoreTraffic(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	before, after := testdoc.Manifest("urn:before", k0), testdoc.Manifest("urn:after", k0)
	join(a, b, "*")
	b.Publish(before)
	a.awaitManifest(before)
	if p := must(a.admin().RemovePeer(t.Context(), a.peer(b).ID)); p.Status != client.PeerRemoved || len(a.entries(entry.PeerRemoved)) != 1 {
		t.Errorf("got %+v and %d entries", p, len(a.entries(entry.PeerRemoved)))
	}
	b.awaitStatus(a, client.PeerRejected)
	awaitSilence(t, a.wire, b.wire)

	calls := len(b.seen(""))
	b.Publish(after)
	a.Publish(testdoc.Manifest("urn:a", k0))
	a.restart()
	b.restart()
	awaitSilence(t, a.wire, b.wire)
	if len(b.seen("")) != calls || b.inFlight.Load() != 0 || a.serves("urn:after") != "not_found" || len(a.entries(entry.PeerRemoved)) != 1 {
		t.Errorf("since the removal: %v", b.seen("")[calls:])
	}
	if a.serves("urn:before") != before.Hash() {
		t.Error("what the peer had brought in is gone")
	}
	if r := a.Get("/log/checkpoint?witnessed=1"); r.Code() != "not_witnessed_yet" {
		t.Errorf("its cosignatures still count: %s", r.Body)
	}

	// The other operator has nothing to do when the peer is wanted back.
	a.add(b, "*")
	b.awaitStatus(a, client.PeerActive)
	a.awaitManifest(after)
}

func TestAPeersKeyMustChainFromThePinnedOne(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	approved := b.fingerprint()
	join(a, b)
	must(b.Rotate(t.Context()))
	testwait.Eventually(t, "the pin has moved", func() bool { return a.peer(b).Fingerprint == b.fingerprint() })

	a.halt()
	must(b.Rotate(t.Context()))
	must(b.Rotate(t.Context()))
	a.resume()
	a.catchUp(b)
	p := must(a.admin().AddPeer(t.Context(), client.PeerRequest{URL: b.url, Fingerprint: approved}))
	if p.Status != client.PeerActive || p.Fingerprint != b.fingerprint() || p.Refused != 0 {
		t.Errorf("after rotations while away: %+v", p)
	}

	// A new node at the same URL has the same id, and is a stranger.
	b.halt()
	b.options.Dir = t.TempDir()
	b.resume()
	if p := b.add(a); p.Status == client.PeerActive {
		t.Errorf("the stranger got %+v", p)
	}
	a.restart()
	if p := a.awaitStatus(b, client.PeerRejected); !strings.Contains(p.Reason, "does not chain") {
		t.Errorf("the reason is %q", p.Reason)
	}
	again := client.PeerRequest{URL: b.url, Fingerprint: b.fingerprint()}
	if _, err := a.admin().AddPeer(t.Context(), again); !errors.Is(err, refusal.AlreadyRegistered) {
		t.Errorf("replacing a peer unawares: %v", err)
	}
	must(a.admin().RemovePeer(t.Context(), p.ID))
	join(a, b)
}

func TestARotationDuringAHandshakeDoesNotFailIt(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	var once sync.Once
	b.tell(routes.PathHello, func(w http.ResponseWriter, _ *http.Request, truth []byte) {
		once.Do(func() { must(a.Rotate(t.Context())) })
		w.Write(truth)
	})
	a.add(b)
	if p := b.awaitStatus(a, client.PeerPendingApproval); p.Fingerprint != a.fingerprint() {
		t.Errorf("the answer had the old key: %+v", p)
	}
}

// lastAnswered returns the newest call to a path that got a reply.
func lastAnswered(w *wire, path string) (last call) {
	for _, c := range w.seen(path) {
		if c.reply != nil {
			last = c
		}
	}
	return last
}

func TestALyingCallerIsRefusedAndRecorded(t *testing.T) {
	t.Parallel()
	a, b, c := start(t), start(t), start(t)
	join(a, b, "*")
	join(b, c, "*")
	awaitSilence(t, a.wire, b.wire, c.wire)
	toA, toC := lastAnswered(a.wire, routes.PathAnswer), lastAnswered(c.wire, routes.PathAnswer)
	refuses := func(name, path string, message []byte, status int, code refusal.Code) {
		t.Helper()
		if r := a.post(path, message); r.Status != status || r.Code() != string(code) {
			t.Fatalf("%s: got %d %s", name, r.Status, r.Body)
		}
		if conflict := a.awaitConflict(code); conflict.Kind != "call" || conflict.NodeID != b.id() || strings.Contains(conflict.Detail, c.id()) {
			t.Errorf("%s: recorded as %+v", name, conflict)
		}
	}
	refuses("a replay", routes.PathAnswer, toA.request, http.StatusForbidden, refusal.HandshakeReplayed)
	refuses("its own challenge", routes.PathAnswer, lastAnswered(a.wire, routes.PathHello).reply,
		http.StatusForbidden, refusal.HandshakeReflected)
	refuses("an answer for another node", routes.PathAnswer, toC.request, http.StatusForbidden, refusal.HandshakeMisdirected)
	refuses("a hello for another node", routes.PathHello, lastAnswered(c.wire, routes.PathHello).request,
		http.StatusForbidden, refusal.HandshakeMisdirected)
	forged := decode[testdoc.Doc](toA.request).With("vkey", c.Info().VKey).JCS()
	refuses("a changed answer", routes.PathAnswer, forged, http.StatusUnprocessableEntity, refusal.HandshakeInvalid)
	a.restart()
	refuses("a replay after a restart", routes.PathAnswer, toA.request, http.StatusForbidden, refusal.HandshakeReplayed)

	if p := a.peer(b); p.Status != client.PeerActive || len(a.conflicts()) != 4 || len(a.Peers.List()) != 1 {
		t.Errorf("what anyone can send gave %+v and %d conflicts", p, len(a.conflicts()))
	}
}

func TestALyingResponderIsRejected(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		path string
		lie  func(a, b, c *site) lie
		want refusal.Code
	}{
		"a replayed challenge": {routes.PathHello, func(_, b, _ *site) lie {
			return saying(lastAnswered(b.wire, routes.PathHello).reply)
		}, refusal.HandshakeReplayed},
		"a replayed verdict": {routes.PathAnswer, func(_, b, _ *site) lie {
			return saying(lastAnswered(b.wire, routes.PathAnswer).reply)
		}, refusal.HandshakeReplayed},
		"its own challenge": {routes.PathHello, func(a, _, _ *site) lie {
			return saying(lastAnswered(a.wire, routes.PathHello).reply)
		}, refusal.HandshakeReflected},
		"its own answer": {routes.PathAnswer, func(_, b, _ *site) lie {
			return saying(lastAnswered(b.wire, routes.PathAnswer).request)
		}, refusal.HandshakeReflected},
		"a third node's challenge": {routes.PathHello, func(a, _, c *site) lie {
			a.add(c)
			return saying(lastAnswered(c.wire, routes.PathHello).reply)
		}, refusal.HandshakeMisdirected},
		"a changed verdict": {routes.PathAnswer, func(_, _, _ *site) lie {
			return editing(func(d *testdoc.Doc) { *d = d.With("status", "pending") })
		}, refusal.HandshakeInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b, c := start(t), start(t), start(t)
			join(a, b, "*")
			b.tell(tc.path, tc.lie(a, b, c))
			a.halt()
			doc := testdoc.Manifest("urn:b", k0)
			b.Publish(doc)
			a.resume()
			a.awaitStatus(b, client.PeerRejected)
			a.awaitConflict(tc.want)
			if a.serves("urn:b") != "not_found" {
				t.Error("a rejected peer was followed")
			}
			b.beHonest()
			a.awaitManifest(doc)
		})
	}
}

func TestAPeerCannotTakeAnothersOrigin(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b)
	for i, victim := range []*site{a, b} {
		thief := start(t, func(o *testnode.Options) { o.URL, o.ID = victim.url, fmt.Sprint("urn:thief:", i) })
		thief.add(a)
		if p := a.add(thief); p.Status != client.PeerRejected || !strings.Contains(p.Reason, "has the origin of") {
			t.Errorf("got %+v", p)
		}
	}
	a.restart()
	b.Publish(testdoc.Manifest("urn:b", k0))
	testwait.Eventually(t, "the rightful log is cosigned", func() bool { return b.peer(a).Cosigned == b.Size() })
}

func TestOnlyAnAdminManagesPeers(t *testing.T) {
	t.Parallel()
	a := start(t)
	publisher := must(a.admin().CreateToken(t.Context(), "builds", "publish")).Secret
	for _, route := range []string{
		"GET /v1/federation/peers", "POST /v1/admin/peers", "POST /v1/admin/probe",
		"POST /v1/federation/peers/x/approve", "POST /v1/admin/peers/x/pull", "DELETE /v1/admin/peers/x",
	} {
		method, path, _ := strings.Cut(route, " ")
		for token, want := range map[string]string{"": "unauthenticated", publisher: "forbidden"} {
			if r := a.Do(method, path, nil, "Authorization", "Bearer "+token); r.Code() != want {
				t.Errorf("%s: got %s, want %s", route, r.Body, want)
			}
		}
	}
	if _, err := a.admin().RemovePeer(t.Context(), "x"); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("an unknown peer: %v", err)
	}
}

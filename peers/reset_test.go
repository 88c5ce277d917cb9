package peers_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/tlog/entry"
)

var present = manifest.Terms{Now: testdoc.Now}

func (s *site) own() testdoc.Doc { return decode[testdoc.Doc](must(s.Manifest(s.t.Context())).Bytes()) }

func (s *site) reset() { must(s.admin().ResetNodeKey(s.t.Context())) }

// force logs a manifest past the guard on a node's own id, as an earlier release did.
func (s *site) force(m *manifest.Manifest, err error) {
	must(s.Registry().Publish(s.t.Context(), must(m, err)))
}

// wantBack checks that b has taken a's new identity, and that both go on as peers.
func wantBack(t *testing.T, a, b *site) {
	t.Helper()
	b.awaitStatus(a, client.PeerActive)
	b.awaitManifest(a.own())
	b.catchUp(a)
	if p := b.peer(a); p.Fingerprint != a.fingerprint() || len(b.Peers.List()) != 1 || b.serves(a.id()) != a.own().Hash() {
		t.Fatalf("the peers are %+v, and the id resolves to %s", b.Peers.List(), b.serves(a.id()))
	}
	must(a.Rotate(t.Context()))
	b.awaitManifest(a.own())
	a.catchUp(b)
	a.audit()
	b.audit()
}

func TestAPeerTakesAResetOnlyFromItsOperator(t *testing.T) {
	t.Parallel()
	for name, steal := range map[string]func(a, b *site, leaked node.Identity){
		"no theft": func(_, _ *site, _ node.Identity) {},
		"revoked at the peer": func(a, b *site, leaked node.Identity) {
			must(b.admin().Revoke(b.t.Context(), must(manifest.Revoke(a.id(), leaked.Manifest.Key(), "", testdoc.Now, leaked.Key))))
		},
		"rotated at the peer": func(_, b *site, leaked node.Identity) {
			b.force(leaked.Manifest.Rotate(leaked.Key, k1.Private, present))
		},
		"rotated at the node": func(a, _ *site, leaked node.Identity) {
			a.force(leaked.Manifest.Rotate(leaked.Key, k1.Private, present))
		},
		"recovered at the node": func(a, _ *site, leaked node.Identity) {
			named := must(leaked.Manifest.Renew(leaked.Key, manifest.Terms{Now: testdoc.Now, RecoveryKey: k2.Public()}))
			a.force(named, nil)
			a.force(named.Recover(k2.Private, k1.Private, "", present))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := start(t), start(t)
			join(a, b, "urn:")
			b.catchUp(a)
			steal(a, b, must(a.Identity(t.Context())))
			a.reset()
			b.catchUp(a)
			b.restart()
			before := b.awaitStatus(a, client.PeerRejected)
			if before.Fingerprint == a.fingerprint() || b.serves(a.id()) == a.own().Hash() || !strings.Contains(before.Reason, "peer add") {
				t.Fatalf("with no command, the peer is %+v", before)
			}

			// This reads the log again, with the old chain and the thief's manifests in it.
			if p := b.add(a); p.ID != before.ID || len(p.Allow) != 1 {
				t.Errorf("the record was %+v, and is %+v", before, p)
			}
			wantBack(t, a, b)
			b.add(a)
			wantBack(t, a, b)
			if retired := b.entries(entry.AuthorityRetired); countLocal(retired) != 1 {
				t.Errorf("the retirements are %+v", retired)
			}
		})
	}
}

func countLocal(entries []entry.Entry) (n int) {
	for _, e := range entries {
		if e.Via == "" {
			n++
		}
	}
	return n
}

// The peer's log starts with the old chain, which this node has never accepted and so has not banned.
func TestAResetReplacesAThiefsUnrelatedChain(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	b.Publish(testdoc.Manifest(a.id(), k1))
	join(a, b)
	b.catchUp(a)
	if got := b.serves(a.id()); got != testdoc.Manifest(a.id(), k1).Hash() {
		t.Fatalf("a first approval took the id from its holder: %s", got)
	}
	a.reset()
	b.add(a)
	wantBack(t, a, b)
}

func TestAResetIsTakenAfterARemoval(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b)
	b.catchUp(a)
	must(b.admin().RemovePeer(t.Context(), b.peer(a).ID))
	a.reset()
	b.add(a)
	wantBack(t, a, b)
}

func TestNothingIsRetiredBeforeTheHandshakeHasEnded(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b)
	b.catchUp(a)
	a.reset()
	a.tell(routes.PathAnswer, saying([]byte("{}")))
	b.add(a)
	b.awaitStatus(a, client.PeerRejected)
	if retired := b.entries(entry.AuthorityRetired); countLocal(retired) > 0 {
		t.Fatalf("retired %+v", retired)
	}
	// The operator's decision outlasts a restart.
	b.restart()
	a.beHonest()
	wantBack(t, a, b)
}

func TestAResetRetiresOnlyWhatThePeerMayBringIn(t *testing.T) {
	t.Parallel()
	a, b := start(t, func(o *testnode.Options) { o.ID = "urn:node" }), start(t)
	holder := testdoc.Manifest("urn:node", k1)
	b.Publish(holder)
	join(a, b)
	a.reset()
	b.add(a)
	b.catchUp(a)
	if p := b.awaitStatus(a, client.PeerActive); p.Fingerprint != a.fingerprint() || b.serves("urn:node") != holder.Hash() {
		t.Fatalf("the peer is %+v, and its id resolves to %s", p, b.serves("urn:node"))
	}
	b.add(a, "urn:node")
	wantBack(t, a, b)
}

func TestAResetLeavesAnAuthorityThatListsThePeersID(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	holder := testdoc.Version("urn:holder", k1, 0, a.id())
	b.Publish(holder)
	join(a, b)
	a.reset()
	b.add(a)
	b.catchUp(a)
	if p := b.awaitStatus(a, client.PeerActive); p.Fingerprint != a.fingerprint() || b.serves(a.id()) != holder.Hash() {
		t.Errorf("the peer is %+v, and its id resolves to %s", p, b.serves(a.id()))
	}
}

func TestTheFingerprintOfAnOrdinaryRotationRetiresNothing(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b)
	b.catchUp(a)
	b.cut.Store(true)
	a.tell(routes.PathEvents, stalling)
	b.restart()
	must(a.Rotate(t.Context()))
	b.add(a)
	a.beHonest()
	b.cut.Store(false)
	wantBack(t, a, b)
	if retired := b.entries(entry.AuthorityRetired); retired != nil {
		t.Errorf("retired %+v", retired)
	}
}

func TestAPinMovesOnlyToAKeyThatIsProvedInThePinnedLog(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b)
	b.catchUp(a)
	before := b.peer(a)
	refuses := func(url, fingerprint string, want refusal.Code) {
		t.Helper()
		_, err := b.admin().AddPeer(t.Context(), client.PeerRequest{URL: url, Fingerprint: fingerprint, Allow: []string{"*"}})
		p := b.peer(a)
		if !errors.Is(err, want) || p.Fingerprint != before.Fingerprint || p.URL != before.URL || len(p.Allow) > 0 || len(b.Peers.List()) != 1 {
			t.Errorf("got %v, want %s; the peers are %+v", err, want, b.Peers.List())
		}
	}
	impostor := start(t, func(o *testnode.Options) { o.ID = a.id() })
	refuses(impostor.url, impostor.fingerprint(), refusal.AlreadyRegistered)

	a.reset()
	other := edkey.Fingerprint(k1.Public())
	refuses(a.url, other, refusal.FingerprintMismatch)
	a.tell(routes.PathNode, editing(func(n *routes.Node) { n.PublicKey = k1.Text() }))
	refuses(a.url, other, refusal.FingerprintMismatch)
	a.beHonest()
	a.cut.Store(true)
	refuses(a.url, a.fingerprint(), refusal.Unreachable)
}

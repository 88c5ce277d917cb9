//go:build release

package releasetest

import "testing"

// A populated node is a released one that has stored each kind of key change,
// with tokens, a peer and conflicts. Each owner is named for what happened to it.
type populated struct {
	node, peer *node
	// entities has every URI that a manifest has listed, at either node.
	entities []string

	rotated, recovered, revoked, relayed *owner
	// restarted took over the URI of retired, with new keys.
	retired, restarted *owner
	// The tokens are in these files.
	publishToken, revokedToken string
}

func populate(t *testing.T) *populated {
	t.Helper()
	p := &populated{node: startNode(t, released), peer: startNode(t, released)}
	p.entities = []string{p.node.ID, p.peer.ID}
	p.addKeyChanges()
	p.addTokens()
	p.addPeer()

	want := totals{Manifests: 14, Recoveries: 1, Revocations: 4, Retirements: 1, Entities: 9}
	if got := p.node.audit().totals; got != want {
		t.Fatalf("the released node has %+v, want %+v", got, want)
	}
	return p
}

func (p *populated) newOwner(n *node, uris ...string) *owner {
	n.t.Helper()
	p.entities = append(p.entities, uris...)
	return newOwner(n.t, released, n, uris...)
}

func (p *populated) addKeyChanges() {
	n := p.node
	p.rotated = p.newOwner(n, "https://rotated.example", "https://rotated.example/agent", "https://rotated.example/dropped")
	p.rotated.rotate(n)
	p.rotated.renew(n, "--drop", "https://rotated.example/dropped")
	p.rotated.rotate(n)
	p.rotated.revoke(n, p.rotated.first())

	// The recovery starts from the first key, so it drops the second.
	p.recovered = p.newOwner(n, "https://recovered.example")
	p.recovered.rotate(n)
	p.recovered.issue("recover", manifestFile, "--recovery-key", recoveryKeyFile, "--from", p.recovered.first().KeyID)
	p.recovered.publish(n)
	p.recovered.revoke(n, p.recovered.first(), "--recovery-key", recoveryKeyFile)

	p.revoked = p.newOwner(n, "https://revoked.example")
	p.revoked.revoke(n, p.revoked.first())

	p.retired = p.newOwner(n, "https://retired.example", "https://retired.example/freed")
	n.operator.run(n.admin("authority", "retire", "https://retired.example", "--reason", "keys lost", "--yes")...)
	p.restarted = newOwner(n.t, released, n, "https://retired.example")
}

func (p *populated) addTokens() {
	n := p.node
	create := func(name string) (id, file string) {
		created := result[struct {
			ID     string `json:"id"`
			Secret string `json:"token"`
		}](n.operator, n.admin("token", "create", name, "--right", "publish")...)
		return created.ID, n.operator.write(name+".token", created.Secret)
	}
	var id string
	_, p.publishToken = create("builds")
	id, p.revokedToken = create("leaked")
	n.operator.run(n.admin("token", "revoke", id)...)
}

// addPeer has the peer relay three authorities. Every version must refuse two of them: one has a
// URI outside the allow list, and the other has a URI that an authority at this node already holds.
func (p *populated) addPeer() {
	n, peer := p.node, p.peer
	p.newOwner(peer, "https://stranger.example")
	newOwner(n.t, released, peer, "https://rotated.example/agent")
	p.relayed = p.newOwner(peer, "https://relayed.example", "https://relayed.example/agent")
	p.relayed.rotate(peer)
	p.relayed.revoke(peer, p.relayed.first())

	n.follow(peer, "https://relayed.example", "https://rotated.example")
	n.awaitRevocation(p.relayed.first())
	n.awaitConflicts(2)
}

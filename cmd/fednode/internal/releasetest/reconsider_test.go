//go:build release

package releasetest

import "testing"

func TestAnUpgradedNodeReconsidersWhatItRefused(t *testing.T) {
	t.Parallel()
	n, source := startNode(t, released), startNode(t, released)
	n.follow(source, root)
	o := newOwner(t, released, source, root, agent)
	n.await(root, o.first())

	// The release refuses all three, and goes on serving the revoked key.
	o.renew(source, "--add", outside)
	o.rotate(source)
	o.revoke(source, o.first())
	n.awaitConflicts(3)

	// The node stores its place in the peer's log after each page. Once a later page has
	// arrived, a plain restart would therefore not read the refused entries again.
	later := newOwner(t, released, source, root+"/later")
	n.await(root+"/later", later.first())
	n.operator.wantProven(n, root, o.first())

	n.upgrade()
	n.await(root, o.latest())
	n.awaitRevocation(o.first())
	for _, b := range []binary{released, current} {
		reader := newUser(t, b)
		reader.wantProven(n, agent, o.latest())
		reader.wantRefusal("not_found", n.public("resolve", outside)...)
	}
	n.audit()
	n.stop()
	checkFolder(n)
}

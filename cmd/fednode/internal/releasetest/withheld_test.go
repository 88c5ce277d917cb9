//go:build release

package releasetest

import "testing"

// A withholding is a current node that has accepted a relayed manifest of root, agent
// and outside, and has withheld outside.
type withholding struct {
	node, source *node
	owner        *owner
	// holder is the authority that has outside at the node, or nil.
	holder *owner
	// reader has the released binary.
	reader user
}

// withholdByAllowList withholds an entity because the peer may not bring it in.
func withholdByAllowList(t *testing.T) withholding {
	t.Helper()
	return withhold(startNode(t, current), nil, root)
}

// withholdByHolder withholds an entity because another authority has it.
func withholdByHolder(t *testing.T) withholding {
	t.Helper()
	n := startNode(t, current)
	return withhold(n, newOwner(t, released, n, "https://holder.example", outside), root, outside)
}

func withhold(n *node, holder *owner, allow ...string) withholding {
	t := n.t
	t.Helper()
	w := withholding{node: n, source: startNode(t, released), holder: holder, reader: newUser(t, released)}
	w.owner = newOwner(t, released, w.source, root, agent, outside)
	n.follow(w.source, allow...)
	n.await(root, w.owner.latest())
	return w
}

// wantOwned checks the released client's view of the entities that were never withheld.
func (w withholding) wantOwned() {
	w.node.t.Helper()
	for _, entity := range []string{root, agent} {
		w.reader.wantProven(w.node, entity, w.owner.latest())
		w.reader.wantHistory(w.node, entity, w.owner.versions...)
	}
}

// wantWithheld checks that the released client sees no sign of the owner's claim to outside.
func (w withholding) wantWithheld() {
	w.node.t.Helper()
	if w.holder == nil {
		w.reader.wantRefusal("not_found", w.node.public("resolve", outside)...)
		w.reader.wantHistory(w.node, outside)
		return
	}
	w.reader.wantProven(w.node, outside, w.holder.latest())
	w.reader.wantHistory(w.node, outside, w.holder.versions...)
}

// checkGrant waits for outside to be granted, and checks the released client's view
// of every entity, both then and after the owner's next rotation.
func (w withholding) checkGrant() {
	n := w.node
	n.t.Helper()
	wantGranted := func() {
		n.t.Helper()
		n.await(outside, w.owner.latest())
		w.wantOwned()
		w.reader.wantProven(n, outside, w.owner.latest())
		if steps := w.reader.history(n, outside); len(steps) == 0 || steps[len(steps)-1].version != w.owner.latest() {
			n.t.Fatalf("the history of %s is %+v, want it to end in %+v", outside, steps, w.owner.latest())
		}
	}
	wantGranted()
	w.owner.rotate(n)
	w.owner.revoke(n, w.owner.first())
	wantGranted()
	n.audit()
}

func TestWithheldOutsideTheAllowList(t *testing.T) {
	t.Parallel()
	w := withholdByAllowList(t)
	w.wantOwned()
	w.wantWithheld()

	w.owner.rotate(w.source)
	w.owner.revoke(w.source, w.owner.first())
	w.node.awaitRevocation(w.owner.first())
	w.wantOwned()
	w.wantWithheld()

	// No allow list applies to a direct publication, which may therefore grant the entity.
	w.owner.publish(w.node)
	w.owner.rotate(w.node)
	w.wantOwned()
	w.node.audit()
}

func TestWithheldBecauseAnotherAuthorityHoldsIt(t *testing.T) {
	t.Parallel()
	w := withholdByHolder(t)
	w.wantOwned()
	w.wantWithheld()

	// An entity that is withheld already is no conflict for a direct publication.
	w.owner.publish(w.node)
	w.owner.rotate(w.node)
	w.owner.revoke(w.node, w.owner.first())
	w.wantOwned()
	w.wantWithheld()
	w.node.audit()
}

func TestWithheldThenGrantedByAWiderAllowList(t *testing.T) {
	t.Parallel()
	w := withholdByAllowList(t)
	w.node.allow(w.source, root, outside)
	w.checkGrant()
}

func TestWithheldThenGrantedWhenTheHolderDropsIt(t *testing.T) {
	t.Parallel()
	w := withholdByHolder(t)
	w.holder.renew(w.node, "--drop", outside)
	w.checkGrant()
}

func TestWithheldAndGrantedEntriesDoNotStopAReleasedPeer(t *testing.T) {
	t.Parallel()
	w, follower := withholdByAllowList(t), startNode(t, released)
	follower.follow(w.node, "*")
	follower.await(root, w.owner.latest())

	w.node.allow(w.source, root, outside)
	w.node.await(outside, w.owner.latest())
	w.owner.rotate(w.source)
	follower.await(root, w.owner.latest())
	wantCosigned(w.node, follower, outside)
	if got := follower.conflicts(); got != nil {
		t.Errorf("the released peer has the conflicts %+v", got)
	}
	follower.audit()
}

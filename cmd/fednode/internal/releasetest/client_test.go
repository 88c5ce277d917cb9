//go:build release

package releasetest

import "testing"

func TestTheReleasedClientWorksAgainstANewNode(t *testing.T) {
	t.Parallel()
	n, reader := startNode(t, current), newUser(t, released)
	o := newOwner(t, released, n, root, agent)
	wantLatest := func() {
		t.Helper()
		for _, entity := range []string{root, agent} {
			reader.wantProven(n, entity, o.latest())
			reader.wantHistory(n, entity, o.versions...)
		}
	}
	wantLatest()
	reader.wantRefusal("not_found", n.public("resolve", outside)...)

	o.rotate(n)
	o.revoke(n, o.first())
	wantLatest()

	o.revoke(n, o.latest(), "--recovery-key", recoveryKeyFile)
	reader.wantRefusal("revoked", n.public("resolve", agent)...)
	o.recover(n)
	wantLatest()

	// Publishing again is safe, and gives a proof that verifies offline.
	o.run(n.admin("publish", manifestFile, "--save-proof")...)
	if got := result[version](o.user, "verify", manifestFile, "--proof", "manifest.tlog-proof", "--vkey", n.VKey); got != o.latest() {
		t.Errorf("verified %+v, want %+v", got, o.latest())
	}

	rival := newUser(t, released)
	rival.run("manifest", "new", outside, agent, "--out", manifestFile)
	rival.wantRefusal("entity_conflict", n.admin("publish", manifestFile)...)
	n.audit()
}

func TestTheReleasedClientReadsWhatTheNewOneWrites(t *testing.T) {
	t.Parallel()
	n, reader := startNode(t, current), newUser(t, released)
	o := newOwner(t, current, n, root, agent)
	o.rotate(n)
	o.revoke(n, o.first())
	o.run(n.public("key", "revoke", root, "--recovery-key", recoveryKeyFile)...)
	reader.wantRefusal("revoked", n.public("resolve", agent)...)

	o.recover(n)
	for _, entity := range []string{root, agent} {
		reader.wantProven(n, entity, o.latest())
		reader.wantHistory(n, entity, o.versions...)
	}
}

//go:build release

package releasetest

import "testing"

func TestADataFolderOfTheReleaseOpens(t *testing.T) {
	t.Parallel()
	p := populate(t)
	before := p.snapshot(released)
	p.node.upgrade()
	p.snapshot(released).wantSame(t, before)
	p.checkUpgrade(before)
}

func TestADataFolderOfTheReleasePassesChecksBeforeItsFirstStart(t *testing.T) {
	t.Parallel()
	p := populate(t)
	want := p.node.audit().totals
	p.node.stop()
	if got := checkFolder(p.node); got != want {
		t.Errorf("the audit of the folder counts %+v, and the release's counted %+v", got, want)
	}
}

func TestABackupOfTheReleaseRestores(t *testing.T) {
	t.Parallel()
	p := populate(t)
	before, saved := p.snapshot(released), p.node.backUp()
	p.node.stop()
	p.node.restore(saved)
	p.node.start(current)
	p.checkUpgrade(before)
}

// checkUpgrade checks a node that now runs the current binary, and stops it.
func (p *populated) checkUpgrade(before snapshot) {
	n, t := p.node, p.node.t
	p.snapshot(current).wantSame(t, before)
	p.checkOldRefusals()
	p.checkNewWrites()
	want := n.audit().totals
	n.stop()
	if got := checkFolder(n); got != want {
		t.Errorf("the audit of the folder counts %+v, and that of the running node counted %+v", got, want)
	}
}

// checkOldRefusals checks that what the release revoked or retired stays so.
func (p *populated) checkOldRefusals() {
	n := p.node
	p.retired.wantRefusal("key_revoked", n.admin("publish", manifestFile)...)
	p.revoked.wantRefusal("key_revoked", n.admin("publish", manifestFile)...)
	p.rotated.wantRefusal("unauthenticated", n.public("publish", manifestFile, "--token-file", p.revokedToken)...)
}

// checkNewWrites makes changes that depend on keys, tokens and peers from before the upgrade.
func (p *populated) checkNewWrites() {
	n := p.node
	for _, o := range []*owner{p.rotated, p.recovered, p.revoked, p.restarted} {
		o.binary = current
	}

	old := p.rotated.versions[1]
	p.rotated.issue("rotate", manifestFile)
	p.rotated.run(n.public("publish", manifestFile, "--token-file", p.publishToken)...)
	p.rotated.revoke(n, old)
	n.awaitRevocation(old)
	p.recovered.recover(n)
	p.revoked.recover(n)
	p.restarted.rotate(n)
	p.relayed.rotate(p.peer)
	for _, o := range []*owner{p.rotated, p.recovered, p.revoked, p.restarted, p.relayed} {
		n.await(o.latest().Authority, o.latest())
	}

	// The peer has pinned the node's keys, and must accept its next one.
	p.peer.await(n.ID, result[version](n.operator, n.admin("node", "rotate")...))
}

// checkFolder runs the current fsck and audit on a stopped node's folder.
func checkFolder(n *node) totals {
	n.t.Helper()
	operator := n.operator.using(current)
	report := result[auditReport](operator, "audit", n.data, "--vkey", n.VKey)
	condition := result[struct {
		Sound  bool   `json:"sound"`
		Signed uint64 `json:"signed"`
		Held   bool   `json:"held"`
	}](operator, "fsck", "--data", n.data)
	if !condition.Sound || condition.Held || condition.Signed != report.To {
		n.t.Errorf("fsck reports %+v, want a sound folder of %d signed entries that is not held", condition, report.To)
	}
	return report.totals
}

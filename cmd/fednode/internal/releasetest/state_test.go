//go:build release

package releasetest

import (
	"path/filepath"
	"slices"
	"testing"
)

func TestTheReleasedClientsStateStillGuardsAReader(t *testing.T) {
	t.Parallel()
	n := startNode(t, released)
	o := newOwner(t, released, n, root)
	outdated := n.backUp()
	o.rotate(n)

	// With no --vkey, the client pins the log key and the newest checkpoint.
	resolve := []string{"resolve", root, "--node", n.URL, "--state", "state"}
	reader := newUser(t, released)
	reader.run(resolve...)
	reader = reader.using(current)
	n.stop()
	original := n.data

	n.data = filepath.Join(t.TempDir(), "another-node")
	n.start(current)
	reader.wantRefusal("log_key_changed", resolve...)
	n.stop()

	n.restore(outdated)
	n.start(current)
	reader.wantRefusal("log_shrank", resolve...)
	n.stop()

	n.data = original
	n.start(current)
	o.rotate(n)
	if got := result[version](reader, resolve...); got != o.latest() {
		t.Errorf("resolved %+v, want %+v", got, o.latest())
	}
}

func TestAnAuditResumesFromTheReleasesState(t *testing.T) {
	t.Parallel()
	p := populate(t)
	n, auditor := p.node, newUser(t, released)
	audit := []string{"audit", n.URL, "--vkey", n.VKey, "--state", "audit.state"}
	before := result[auditReport](auditor, audit...)

	// To judge these changes, the auditor needs the keys in its state file.
	n.upgrade()
	p.checkNewWrites()
	after := result[auditReport](auditor.using(current), audit...)
	if after.From != before.To || after.To <= before.To {
		t.Errorf("the audit replayed entries %d to %d, want it to resume at %d", after.From, after.To, before.To)
	}
	if want := n.audit().totals; after.totals != want {
		t.Errorf("the resumed audit counts %+v, and a full one %+v", after.totals, want)
	}
}

func TestAWatchResumesFromTheReleasesState(t *testing.T) {
	t.Parallel()
	type alert struct {
		Kind  string `json:"kind"`
		KeyID string `json:"key_id"`
	}
	n := startNode(t, released)
	wantAlerts := func(u user, want ...alert) {
		t.Helper()
		if got := results[alert](u, n.public("watch", root, "--once", "--state", "watch.state")...); !slices.Equal(got, want) {
			t.Fatalf("the %s watch reported %+v, want %+v", u.binary.name, got, want)
		}
	}
	o, watcher := newOwner(t, released, n, root, agent), newUser(t, released)
	o.rotate(n)
	wantAlerts(watcher, alert{"watching", o.latest().KeyID})

	// One change comes before the upgrade and two after it. Each is reported once.
	o.rotate(n)
	n.upgrade()
	o.revoke(n, o.first())
	o.recover(n)
	watcher = watcher.using(current)
	wantAlerts(watcher, alert{"new_key", o.versions[2].KeyID}, alert{"revoked", o.first().KeyID}, alert{"new_key", o.latest().KeyID})
	wantAlerts(watcher)
}

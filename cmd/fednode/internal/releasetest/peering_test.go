//go:build release

package releasetest

import (
	"testing"

	"github.com/fednode/fednode/internal/testwait"
)

func TestTheTwoVersionsPeer(t *testing.T) {
	t.Parallel()
	for _, pair := range []struct{ from, to binary }{{released, current}, {current, released}} {
		t.Run(pair.from.name+" to "+pair.to.name, func(t *testing.T) {
			t.Parallel()
			from, to := startNode(t, pair.from), startNode(t, pair.to)
			from.allow(to, root)
			to.allow(from, root)

			o := newOwner(t, pair.from, from, root, agent)
			to.await(agent, o.latest())
			if via := to.operator.resolve(to, agent).Via; via != from.ID {
				t.Errorf("the manifest came via %q, want %q", via, from.ID)
			}
			o.rotate(from)
			to.await(agent, o.latest())
			o.revoke(from, o.first())
			to.awaitRevocation(o.first())

			o.run(from.public("key", "revoke", root, "--recovery-key", recoveryKeyFile)...)
			to.awaitRevocation(o.latest())
			to.operator.wantRefusal("revoked", to.public("resolve", agent)...)
			o.recover(from)
			to.await(agent, o.latest())

			// The same authority can continue to publish at the other node.
			o.rotate(to)
			from.await(agent, o.latest())
			wantCosigned(from, to, agent)

			for _, n := range []*node{from, to} {
				n.operator.wantHistory(n, agent, o.versions...)
				if got := n.conflicts(); got != nil {
					t.Errorf("the %s node has the conflicts %+v", n.operator.binary.name, got)
				}
				n.audit()
			}
		})
	}
}

// wantCosigned checks that both clients accept a fresh cosignature by witness on n's answer.
func wantCosigned(n, witness *node, entity string) {
	n.t.Helper()
	for _, b := range []binary{released, current} {
		reader := newUser(n.t, b)
		testwait.Succeeds(n.t, func() error {
			_, err := reader.try(n.public("resolve", entity, "--witness", witness.WitnessVKey, "--max-age", "5m")...)
			return err
		})
	}
}

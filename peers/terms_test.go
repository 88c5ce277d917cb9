package peers_test

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/fednode/fednode/client"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/entry"
)

func TestFollowRetirementsIsOneOfTheLoggedTerms(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	join(a, b)
	for i, step := range []struct {
		approve  bool
		set      *bool
		want     bool
		revision uint64
	}{
		{revision: 1},
		{set: new(true), want: true, revision: 2},
		{want: true, revision: 2},
		{approve: true, want: true, revision: 2},
		{approve: true, set: new(false), revision: 3},
		{approve: true, set: new(true), want: true, revision: 4},
	} {
		r := client.PeerRequest{URL: b.url, Fingerprint: b.fingerprint(), FollowRetirements: step.set}
		var p client.Peer
		if step.approve {
			p = must(a.admin().ApprovePeerWith(t.Context(), a.peer(b).ID, r))
		} else {
			p = must(a.admin().AddPeer(t.Context(), r))
		}
		logged := a.entries(entry.PeerAdmitted)
		document := a.Get(routes.PathDocument + hex.EncodeToString(logged[len(logged)-1].SHA256[:])).Body
		terms := decode[routes.Terms](document)
		if p.FollowRetirements != step.want || terms.FollowRetirements != step.want || terms.Revision != step.revision {
			t.Errorf("step %d: the peer has %t, and the log has %s", i, p.FollowRetirements, document)
		}
		if !step.want && bytes.Contains(document, []byte("follow_retirements")) {
			t.Errorf("step %d: terms without the setting have new bytes: %s", i, document)
		}
	}
	a.restart()
	if !a.peer(b).FollowRetirements {
		t.Error("a restart lost the setting")
	}
}

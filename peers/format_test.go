package peers_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/tlog/entry"
)

// TestFormat2Opens checks that this version still opens the data folders that users have.
// The archive is a whole data folder, with keys made for it alone, and is never
// to be regenerated. In it the peer urn:b has brought urn:b:1, been refused
// urn:outside, cosigned, and been cosigned, and a Stigmem node waits. The
// peer's URL was declared, so the guard keeps the node from calling it.
func TestFormat2Opens(t *testing.T) {
	t.Parallel()
	s := start(t, func(o *testnode.Options) { o.Dir = testnode.Unpack(t, "testdata/format2.zip") })
	all := s.Peers.List()
	if len(all) != 2 || all[1].Status != client.PeerPendingApproval || !all[1].Unlogged {
		t.Fatalf("the peers are %+v", all)
	}
	b := all[0]
	if b.Status != client.PeerActive || b.Allow[0] != "urn:b" || b.LogSize != 5 || b.Behind != 0 || b.Refused != 1 ||
		len(s.entries(entry.PeerAdmitted)) != 1 {
		t.Errorf("the peer is %+v", b)
	}
	reader := s.client(client.Config{
		VKey: "node.example/log+4febdab2+AYnY+5WrHgyPJXVyqMZXcfTGAyI5IhNSWpq3I6gs3UQd", Witnesses: []string{b.WitnessVKey},
	})
	if r, err := reader.Resolve(t.Context(), "urn:b:1"); err != nil || r.Inclusion.Entry.Via != "urn:b" ||
		s.serves("urn:b:1") != testdoc.Manifest("urn:b:1", k0).Hash() {
		t.Errorf("got %+v, %v", r, err)
	}
	if shown, err := verify(s.conflicts()[0]); !strings.Contains(shown, "urn:outside") {
		t.Errorf("the evidence shows %q, %v", shown, err)
	}
	r := s.submit("old 0\n\n" + must(s.Store().Cursor(t.Context(), b.VKey)).Checkpoint)
	if r.Status != http.StatusConflict || string(r.Body) != "5\n" {
		t.Errorf("the witness says %d %s", r.Status, r.Body)
	}
}

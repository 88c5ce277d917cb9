package peers_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
)

const decade = 3650 * testdoc.Day

func (s *site) restartWith(set func(*testnode.Options)) {
	s.halt()
	set(&s.options)
	s.resume()
}

func TestARotationFreesANodeWhoseClockWasAhead(t *testing.T) {
	t.Parallel()
	a, old := start(t, impatient), start(t, impatient)
	must(a.Rotate(t.Context()))
	join(a, old, "*")
	a.restartWith(after(decade)) // it renews its manifest
	a.restartWith(after(0))
	problem := must(a.admin().Status(t.Context())).IdentityProblem
	if !strings.Contains(problem, "dated in the future") || !strings.HasSuffix(problem, "fednode node rotate") {
		t.Fatalf("the problem is %q", problem)
	}

	m := must(a.admin().RotateNodeKey(t.Context())).Manifest
	if err := a.IdentityProblem(t.Context()); err != nil || len(m.Links()) != 2 {
		t.Fatalf("got %v, with the manifest %s", err, m.Bytes())
	}
	// The peer from before follows without its operator, and a new one can join.
	testwait.Eventually(t, "the old peer has the new manifest", func() bool {
		got, err := old.admin().Resolve(t.Context(), a.id())
		return err == nil && got.Manifest.Hash() == m.Hash()
	})
	old.awaitStatus(a, client.PeerActive)
	join(a, start(t), "*")
	a.audit()
	old.audit()
}

func TestCallersFromAWrongClockDoNotFillTheWaitingListForEver(t *testing.T) {
	t.Parallel()
	a := start(t)
	register := func(i int) string {
		return a.post(routes.PathPeers, declaration(fmt.Sprint("urn:caller:", i), "https://caller.example", k0).JCS()).Code()
	}
	a.Advance(8 * testdoc.Day)
	for i := range 100 {
		register(i)
	}
	if code := register(100); code != "waiting_list_full" {
		t.Fatalf("got %q", code)
	}
	a.Advance(-8 * testdoc.Day)
	if code := register(100); code != "" {
		t.Errorf("once the clock is right: %q", code)
	}
}

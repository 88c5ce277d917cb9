package api_test

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
)

func rotateWith(n *testnode.Node, body string) testnode.Reply {
	return n.Do(http.MethodPost, wire.PathRotate, strings.NewReader(body), "Authorization", "Bearer "+n.Token)
}

func TestNoTokenChangesTheNodesOwnManifest(t *testing.T) {
	t.Parallel()
	n, ctx, thief, now := testnode.Start(t), t.Context(), testdoc.NewKey("thief"), manifest.Terms{Now: testdoc.Now}
	former := must(n.Manifest(ctx))
	must(n.Rotate(ctx))
	own, events := must(n.Identity(ctx)), n.Events()
	tenant := must(admin(n).CreateToken(ctx, "tenant", "publish")).Secret
	for _, token := range []string{n.Token, tenant} {
		c := must(client.New(client.Config{URL: n.URL, Token: token, Now: n.Now}))
		for name, m := range map[string]*manifest.Manifest{
			"a rotation":     must(own.Manifest.Rotate(own.Key, thief.Private, now)),
			"a renewal":      must(own.Manifest.Renew(own.Key, now)),
			"a recovery key": must(own.Manifest.Renew(own.Key, manifest.Terms{Now: testdoc.Now, RecoveryKey: thief.Public()})),
			"a new chain":    must(manifest.New(n.URL, thief.Private, now)),
			"a former one":   former,
		} {
			if _, err := c.Publish(ctx, m); !errors.Is(err, refusal.Forbidden) || !strings.Contains(err.Error(), "own id") {
				t.Errorf("%s: %v", name, err)
			}
		}
		if _, err := c.Publish(ctx, own.Manifest); err != nil {
			t.Errorf("the current manifest: %v", err)
		}
	}
	if n.Events() != events {
		t.Errorf("%d events were logged", n.Events()-events)
	}
}

func TestAThiefsRecoveryKeyRevokesNothingOfTheNodes(t *testing.T) {
	t.Parallel()
	n, ctx, recovery := testnode.Start(t), t.Context(), testdoc.NewKey("thief")
	own := must(n.Identity(ctx))
	must(n.Registry().Publish(ctx, must(own.Manifest.Renew(own.Key, manifest.Terms{Now: testdoc.Now, RecoveryKey: recovery.Public()}))))
	must(n.Rotate(ctx))
	r := must(manifest.Revoke(n.URL, own.Manifest.Key(), "", testdoc.Now, recovery.Private))
	if _, err := admin(n).Revoke(ctx, r); !errors.Is(err, refusal.Forbidden) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyResetTrueStartsANewChain(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	wantProblem(t, rotateWith(n, `{"reset":"yes"}`), 400, "invalid_request", "reset")
	if r := rotateWith(n, `reset`); r.Status != http.StatusBadRequest {
		t.Errorf("a body that is not JSON: %d %s", r.Status, r.Body)
	}
	for _, step := range []struct {
		body  string
		links int
	}{{"", 1}, {"\n", 2}, {`{}`, 3}, {`{"reset":false}`, 4}, {`{"reset":true}`, 0}, {"", 1}} {
		if m := must(manifest.Parse(decode[wire.Proven](t, rotateWith(n, step.body)).Manifest)); len(m.Links()) != step.links {
			t.Errorf("%q gave %d links, want %d", step.body, len(m.Links()), step.links)
		}
	}
}

func TestStatusTellsOfAThiefsManifestUntilTheReset(t *testing.T) {
	t.Parallel()
	n, ctx := testnode.Start(t), t.Context()
	own := must(n.Identity(ctx))
	must(n.Registry().Publish(ctx, must(own.Manifest.Rotate(own.Key, testdoc.NewKey("thief").Private, manifest.Terms{Now: testdoc.Now}))))
	if s := must(admin(n).Status(ctx)); !s.Ready || !strings.Contains(s.IdentityProblem, "node rotate --reset") {
		t.Errorf("an admin gets %+v", s)
	}
	if s := decode[client.Status](t, n.Get(wire.PathStatus)); !strings.Contains(s.IdentityProblem, "only to an admin") {
		t.Errorf("a stranger gets %+v", s)
	}
	wantProblem(t, rotateWith(n, ""), 400, "invalid_request", "--reset")
	reset := must(admin(n).ResetNodeKey(ctx))
	served := must(admin(n).Resolve(ctx, n.URL))
	if s := must(admin(n).Status(ctx)); s.IdentityProblem != "" || served.Manifest.Hash() != reset.Manifest.Hash() {
		t.Errorf("after the reset: %+v", s)
	}
}

func TestReadersAreAnsweredDuringAReset(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	var done atomic.Bool
	var readers sync.WaitGroup
	for path, mayWait := range map[string]bool{wire.PathNode: false, wire.PathNodeManifest: true} {
		readers.Go(func() {
			for !done.Load() {
				r := n.Get(path)
				if r.Status != http.StatusOK && r.Code() != "rate_limited" && (!mayWait || r.Code() != "unavailable") {
					t.Errorf("%s: %d %s", path, r.Status, r.Body)
					return
				}
			}
		})
	}
	for range 3 {
		must(n.Reset(t.Context()))
	}
	done.Store(true)
	readers.Wait()
}

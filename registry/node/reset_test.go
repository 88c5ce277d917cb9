package node_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

var thief, thiefsRecovery = testdoc.NewKey("thief"), testdoc.NewKey("thief's recovery")

// A theft has the node's key, and writes past the node's guard, as an earlier release let it.
type theft struct {
	t   *testing.T
	n   *node.Node
	own *manifest.Manifest
	key ed25519.PrivateKey
}

func steal(t *testing.T, n *node.Node) theft {
	_, key, err := n.Key(t.Context())
	return theft{t, n, must(n.Manifest(t.Context())), must(key, err)}
}

func (x theft) publish(m *manifest.Manifest, err error) {
	must(x.n.Registry().Publish(x.t.Context(), must(m, err)))
}

func (x theft) nameRecoveryKey() {
	x.publish(x.own.Renew(x.key, manifest.Terms{Now: testdoc.Now, RecoveryKey: thiefsRecovery.Public()}))
}

func (x theft) revokeCurrentKey() {
	x.nameRecoveryKey()
	r := must(manifest.Revoke(x.own.EntityURI(), x.own.Key(), "", testdoc.Now, thiefsRecovery.Private))
	must(x.n.Registry().Revoke(x.t.Context(), r))
}

// addLinkMember publishes a manifest with a member that the node refuses to sign.
func (x theft) addLinkMember() {
	key := testdoc.Key{ID: x.own.Key().ID, Private: x.key}
	draft := testdoc.Draft(x.own.EntityURI(), key).With("issued_at", testdoc.At(time.Second)).With("expires_at", testdoc.At(time.Hour))

	x.publish(manifest.Parse(draft.With("new_key_id", "x").Signed(key).JCS()))
}

func wantHealthy(t *testing.T, n *node.Node) {
	t.Helper()
	ctx := t.Context()
	if err := n.IdentityProblem(ctx); err != nil {
		t.Fatal(err)
	}
	m := must(n.Identity(ctx)).Manifest
	id, _, err := n.Key(ctx)
	served := must(n.Registry().View().Resolve(ctx, n.Info().ID))
	if err != nil || id != m.Key().ID || served.Hash != m.Hash() || len(m.Links()) > 0 || m.RecoveryKey() != nil || len(m.Entities()) != 1 {
		t.Errorf("the node signs as %q (%v), and has the manifest %s", id, err, m.Bytes())
	}
	must(n.Rotate(ctx))
}

func TestNoManifestKeepsANodeFromStarting(t *testing.T) {
	t.Parallel()
	now := manifest.Terms{Now: testdoc.Now}
	for name, tc := range map[string]struct {
		act func(theft)
		// The theft and the next start are this long after the node's first start.
		stolen, started time.Duration
		problem         string
		cannotSign      bool
	}{
		"a key that the node lacks": {
			act:     func(x theft) { x.publish(x.own.Rotate(x.key, thief.Private, now)) },
			problem: "does not have the key", cannotSign: true,
		},
		"that key, long expired": {
			act:     func(x theft) { x.publish(x.own.Rotate(x.key, thief.Private, now)) },
			started: 500 * testdoc.Day, problem: "does not have the key", cannotSign: true,
		},
		"a recovery key":                  {act: theft.nameRecoveryKey, started: 40 * testdoc.Day, problem: "names a recovery key"},
		"a revoked key":                   {act: theft.revokeCurrentKey, problem: "is revoked", cannotSign: true},
		"a revoked key that is due":       {act: theft.revokeCurrentKey, started: 40 * testdoc.Day, problem: "is revoked", cannotSign: true},
		"a member that cannot be renewed": {act: theft.addLinkMember, started: testdoc.Day, problem: "cannot renew"},
		"other entities": {
			act: func(x theft) {
				x.publish(x.own.Renew(x.key, manifest.Terms{Now: testdoc.Now, Entities: []string{"urn:x"}}))
			},
			problem: "lists other entities",
		},
		"a rotation in the future": {
			act: func(x theft) { must(x.n.Rotate(x.t.Context())) }, stolen: 10 * testdoc.Day, problem: "dated in the future",
		},
	} {
		t.Run(name, func(t *testing.T) {
			cfg, ctx := config(t), t.Context()
			run(t, cfg, func(*node.Node) {})
			cfg.Now = at(tc.stolen)
			run(t, cfg, func(n *node.Node) { tc.act(steal(t, n)) })
			wantSound(t, cfg.Dir)
			must(node.Repair(ctx, cfg.Dir, node.Help{}))
			if warnings := must(node.Check(ctx, cfg.Dir)).Warnings; (warnings != nil) != strings.Contains(tc.problem, "have the key") {
				t.Errorf("the check warns of %q", warnings)
			}

			var output bytes.Buffer
			cfg.Now, cfg.Logger = at(tc.started), slog.New(slog.NewTextHandler(&output, nil))
			run(t, cfg, func(n *node.Node) {
				if problem := fmt.Sprint(n.IdentityProblem(ctx)); !strings.Contains(problem, tc.problem) || !strings.Contains(problem, "--reset") {
					t.Errorf("the problem is: %s", problem)
				}
				if _, _, err := n.Key(ctx); errors.Is(err, refusal.Unavailable) != tc.cannotSign {
					t.Errorf("signing: %v", err)
				}
				if tc.cannotSign {
					if _, err := n.Rotate(ctx); !errors.Is(err, refusal.InvalidRequest) || !strings.Contains(err.Error(), "--reset") {
						t.Errorf("rotating: %v", err)
					}
				}
				must(0, n.Ready(ctx))
				must(n.Publish(ctx, must(manifest.New("urn:tenant", thief.Private, manifest.Terms{Now: cfg.Now()}))))
				restored(t, backupOf(t, n, cfg.Dir))
				must(n.Reset(ctx))
				wantHealthy(t, n)
			})
			if !strings.Contains(output.String(), tc.problem) {
				t.Errorf("the node logged:\n%s", &output)
			}
			wantSound(t, cfg.Dir)
			run(t, cfg, func(n *node.Node) { must(0, n.IdentityProblem(ctx)) })
		})
	}
}

func TestAManifestThatExpiresAtOnceIsRenewed(t *testing.T) {
	cfg := config(t)
	run(t, cfg, func(n *node.Node) {
		x := steal(t, n)
		x.publish(x.own.Renew(x.key, manifest.Terms{Now: testdoc.Now.Add(59 * time.Second), ValidFor: time.Millisecond}))
	})
	cfg.Now = at(time.Minute)
	run(t, cfg, func(n *node.Node) { wantHealthy(t, n) })
}

func TestPuttingTheKeyFileBackMendsTheNode(t *testing.T) {
	cfg := config(t)
	var path string
	run(t, cfg, func(n *node.Node) {
		path = filepath.Join(cfg.Dir, "keys", "identity-"+must(manifest.Parse(must(n.Rotate(t.Context())).Document)).Key().ID+".key")
	})
	must(0, os.Rename(path, path+".away"))
	run(t, cfg, func(n *node.Node) {
		if err := n.IdentityProblem(t.Context()); err == nil || !strings.Contains(err.Error(), filepath.Base(path)) {
			t.Errorf("got %v", err)
		}
		must(0, os.Rename(path+".away", path))
		must(0, n.IdentityProblem(t.Context()))
	})
}

// retireOwn leaves the node as it is between the two steps of a reset.
func retireOwn(t *testing.T, n *node.Node) *manifest.Manifest {
	old := must(n.Manifest(t.Context()))
	must(n.Registry().Retire(t.Context(), rules.Retirement{EntityURI: n.Info().ID, Manifest: old.Hash()}))
	return old
}

func TestAResetThatIsCutShortIsFinished(t *testing.T) {
	cfg, ctx := config(t), t.Context()
	run(t, cfg, func(n *node.Node) {
		x := steal(t, n)
		old := retireOwn(t, n)
		_, _, keyErr := n.Key(ctx)
		_, identityErr := n.Identity(ctx)
		if !errors.Is(keyErr, refusal.Unavailable) || !errors.Is(identityErr, refusal.Unavailable) {
			t.Errorf("in between: %v; %v", keyErr, identityErr)
		}
		if m := must(n.Manifest(ctx)); m.Hash() != old.Hash() {
			t.Errorf("in between, the manifest is %s", m.Bytes())
		}
		// The id is free, and still nobody else gets it.
		now := manifest.Terms{Now: testdoc.Now}
		for m, want := range map[*manifest.Manifest]error{
			x.own: refusal.Forbidden,
			must(manifest.New(n.Info().ID, thief.Private, now)): refusal.Forbidden,
		} {
			if _, err := n.Publish(ctx, m); !errors.Is(err, want) {
				t.Errorf("%s got %v, want %v", m.Bytes(), err, want)
			}
		}
		must(n.Publish(ctx, must(manifest.New("urn:x", thief.Private, manifest.Terms{Now: testdoc.Now, Entities: []string{n.Info().ID}}))))
		if w := must(n.Registry().Withholding(ctx, "urn:x")); len(w.Entities) != 1 || must(n.Registry().CanGrant(ctx, w, nil)) {
			t.Errorf("of a manifest that lists the id, %q is withheld", w.Entities)
		}
	})
	wantSound(t, cfg.Dir)
	run(t, cfg, func(n *node.Node) {
		wantHealthy(t, n)
		retireOwn(t, n)
		must(n.Reset(ctx))
		wantHealthy(t, n)
	})
	wantSound(t, cfg.Dir)
}

func TestANodeStartsIfAnotherAuthorityHoldsItsID(t *testing.T) {
	cfg, ctx := config(t), t.Context()
	var squatter *manifest.Manifest
	run(t, cfg, func(n *node.Node) {
		retireOwn(t, n)
		squatter = must(manifest.New("urn:x", thief.Private, manifest.Terms{Now: testdoc.Now, Entities: []string{n.Info().ID}}))
		offer := registry.Offer{Entry: entry.Entry{Subject: "urn:x", SHA256: squatter.Hash()}, Document: squatter.Bytes()}
		must(n.Registry().Replicate(ctx, "urn:peer", rules.PeerPolicy{Allow: []string{"*"}}, []registry.Offer{offer}))
	})
	run(t, cfg, func(n *node.Node) {
		if err := n.IdentityProblem(ctx); !errors.Is(err, refusal.EntityConflict) || must(n.Manifest(ctx)).EntityURI() != n.Info().ID {
			t.Errorf("got %v", err)
		}
		must(n.Retire(ctx, rules.Retirement{EntityURI: "urn:x", Manifest: squatter.Hash()}))
		must(n.Reset(ctx))
		wantHealthy(t, n)
	})
}

func TestEveryWriteOfAResetMayFail(t *testing.T) {
	t.Parallel()
	// The retirement and the manifest are among the first three writes, with a root between them or after.
	for _, stored := range []bool{false, true} {
		for write := range 3 {
			t.Run(fmt.Sprintf("write %d, stored %v", write, stored), func(t *testing.T) {
				f := &fault{stored: stored}
				f.left.Store(math.MaxInt32)
				cfg, ctx := config(t), t.Context()
				n := must(node.Open(ctx, node.WithStore(cfg, func(s storage.Store) storage.Store { return faultyStore{s, f} })))
				old := must(n.Manifest(ctx)).Key()
				f.left.Store(int32(write))
				_, err := n.Reset(ctx)
				_ = n.Close(ctx) // it may have the injected error too
				if err != nil && !errors.Is(err, errInjected) {
					t.Fatal(err)
				}
				run(t, cfg, func(n *node.Node) {
					if kept, lost := must(n.Manifest(ctx)).Key().Equal(old), write == 0 && !stored; kept != lost {
						t.Errorf("the old key is kept: %t", kept)
					}
					wantHealthy(t, n)
				})
				wantSound(t, cfg.Dir)
			})
		}
	}
}

package node_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/node"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func config(t *testing.T) node.Config {
	t.Parallel()
	return configIn(filepath.Join(t.TempDir(), "data"))
}

func configIn(dir string) node.Config {
	return node.Config{Dir: dir, URL: "https://node.example/a+b/", Now: at(0)}
}

func at(d time.Duration) func() time.Time { return func() time.Time { return testdoc.Now.Add(d) } }

// run opens the node, gives it to use, and closes it.
func run(t *testing.T, cfg node.Config, use func(*node.Node)) {
	t.Helper()
	n, err := node.Open(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := n.Close(t.Context()); err != nil {
			t.Error(err)
		}
	}()
	use(n)
}

func adminToken(cfg node.Config) string {
	return strings.TrimSuffix(string(must(os.ReadFile(filepath.Join(cfg.Dir, "admin.token")))), "\n")
}

func TestFirstStartFixesTheIdentity(t *testing.T) {
	cfg := config(t)
	var first node.Info
	run(t, cfg, func(n *node.Node) {
		first = n.Info()
		if first.ID != "https://node.example/a+b" || first.Origin != "node.example/a%2Bb/log" {
			t.Errorf("got %+v", first)
		}
		if _, err := node.Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "in use") {
			t.Errorf("a second node in the folder: got %v", err)
		}
	})
	secrets := append(must(filepath.Glob(filepath.Join(cfg.Dir, "keys", "*"))), filepath.Join(cfg.Dir, "admin.token"))
	for _, path := range secrets {
		if mode := must(os.Stat(path)).Mode(); mode != 0o600 || len(secrets) != 4 {
			t.Errorf("%s, one of %d secrets, has mode %v", path, len(secrets), mode)
		}
	}

	cfg.URL = "https://moved.example"
	run(t, cfg, func(n *node.Node) {
		first.URL = cfg.URL
		if n.Info() != first || n.Registry().View().Size() != 2 {
			t.Errorf("after a move: %+v with %d entries", n.Info(), n.Registry().View().Size())
		}
	})
	cfg.ID = "urn:other"
	if _, err := node.Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "cannot change") {
		t.Errorf("another id: got %v", err)
	}
}

func TestOpenRefusesAFolderThatLostSomething(t *testing.T) {
	remove := func(patterns ...string) func(string) error {
		return func(dir string) (err error) {
			for _, pattern := range patterns {
				err = errors.Join(err, os.RemoveAll(must(filepath.Glob(filepath.Join(dir, pattern)))[0]))
			}
			return err
		}
	}
	for name, tc := range map[string]struct {
		damage func(dir string) error
		want   string
	}{
		"journal":         {remove("journal.db"), "would be a fork"},
		"journal and log": {remove("journal.db", "log"), "would be a fork"},
		"journal's bytes": {func(dir string) error { return os.Truncate(filepath.Join(dir, "journal.db"), 0) }, "would be a fork"},
		"log":             {remove("log"), "checkpoint is missing"},
		"log key":         {remove("keys/log.key"), "log.key: no such file"},
		"identity key":    {remove("keys/identity-*"), "restore it"},
		"the right log key": {func(dir string) error {
			return errors.Join(remove("keys/log.key")(dir), keyfile.Write(filepath.Join(dir, "keys/log.key"), keyfile.Generate()))
		}, "not the key that this node has published"},
	} {
		t.Run(name, func(t *testing.T) {
			cfg := config(t)
			run(t, cfg, func(*node.Node) {})
			if err := tc.damage(cfg.Dir); err != nil {
				t.Fatal(err)
			}
			// A refused start must not make the next one any more willing.
			for range 2 {
				if _, err := node.Open(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), tc.want) {
					t.Errorf("got %v, want %q", err, tc.want)
				}
			}
		})
	}
}

func TestOwnManifestIsRenewedAtStart(t *testing.T) {
	cfg := config(t)
	for _, step := range []struct{ now, issued time.Duration }{{0, 0}, {29, 0}, {30, 30}, {500, 500}} {
		cfg.Now = at(step.now * testdoc.Day)
		run(t, cfg, func(n *node.Node) {
			m := must(n.Manifest(t.Context()))
			if _, err := m.Verify(manifest.Policy{At: cfg.Now()}); err != nil || !m.IssuedAt().Equal(at(step.issued*testdoc.Day)()) {
				t.Errorf("on day %d the manifest is of %v: %v", step.now, m.IssuedAt(), err)
			}
		})
	}
}

func TestOwnManifestIsRenewedWhileRunning(t *testing.T) {
	cfg := config(t)
	var elapsed atomic.Int64
	cfg.MaxValidity, cfg.Now = 3*time.Second, func() time.Time { return testdoc.Now.Add(time.Duration(elapsed.Load())) }
	run(t, cfg, func(n *node.Node) {
		elapsed.Store(int64(time.Second))
		n.Registry().Await(t.Context(), 2)
		if m := must(n.Manifest(t.Context())); !m.ExpiresAt().Equal(testdoc.Now.Add(4 * time.Second)) {
			t.Errorf("the manifest expires at %v", m.ExpiresAt())
		}
	})
}

func TestRotateSurvivesARestart(t *testing.T) {
	cfg := config(t)
	var keys []string
	for range 3 {
		run(t, cfg, func(n *node.Node) {
			keys = append(keys, must(n.Manifest(t.Context())).Key().ID)
			links := must(manifest.Parse(must(n.Rotate(t.Context())).Document)).Links()
			if len(links) != len(keys) || links[len(links)-1].From().ID != keys[len(keys)-1] {
				t.Errorf("%d links after %d rotations", len(links), len(keys))
			}
		})
		// A rotation that was cut short leaves a key that no manifest names.
		if err := keyfile.Write(filepath.Join(cfg.Dir, "keys", "identity-"+keys[len(keys)-1][:4]+".key"), keyfile.Generate()); err != nil {
			t.Fatal(err)
		}
	}
}

func TestTokens(t *testing.T) {
	cfg, ctx := config(t), t.Context()
	var admin, publisher string
	run(t, cfg, func(n *node.Node) {
		admin = adminToken(cfg)
		_, publisher, _ = n.CreateToken(ctx, "builds", node.Publish)
		for _, tc := range []struct {
			secret string
			need   node.Right
			want   error
		}{
			{admin, node.Admin, nil}, {admin, node.Publish, nil}, {publisher, node.Publish, nil},
			{publisher, node.Admin, refusal.Forbidden}, {"", node.Publish, refusal.Unauthenticated},
			{admin[1:], node.Publish, refusal.Unauthenticated},
		} {
			if err := n.Authorize(ctx, tc.secret, tc.need); !errors.Is(err, tc.want) {
				t.Errorf("for %s: got %v, want %v", tc.need, err, tc.want)
			}
		}
		for _, token := range must(n.Tokens(ctx)) {
			if token.Hash == sha256.Sum256([]byte(admin)) {
				must(n.RevokeToken(ctx, token.ID))
			}
		}
	})
	must(0, filepath.WalkDir(cfg.Dir, func(path string, _ fs.DirEntry, err error) error {
		if data, _ := os.ReadFile(path); bytes.Contains(data, []byte(publisher)) {
			t.Errorf("%s contains a token", path)
		}
		return err
	}))

	run(t, cfg, func(n *node.Node) {
		if err := n.Authorize(ctx, adminToken(cfg), node.Publish); !errors.Is(err, refusal.Unauthenticated) {
			t.Errorf("a restart revived the revoked token: %v", err)
		}
	})
	must(0, os.Remove(filepath.Join(cfg.Dir, "admin.token")))
	run(t, cfg, func(n *node.Node) {
		if err := n.Authorize(ctx, adminToken(cfg), node.Admin); err != nil || adminToken(cfg) == admin {
			t.Errorf("no new way in: %v", err)
		}
	})
}

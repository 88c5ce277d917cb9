package node_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/storage"
	"github.com/fednode/fednode/tlog/entry"
)

var errInjected = errors.New("injected")

// A fault fails one write of a real store, which it has lost or stored.
type fault struct {
	left   atomic.Int32
	stored bool
}

func (f *fault) around(write func() error) error {
	if f.left.Add(-1) != -1 {
		return write()
	}
	if f.stored {
		return errors.Join(errInjected, write())
	}
	return errInjected
}

type faultyStore struct {
	storage.Store
	*fault
}

func (s faultyStore) Update(ctx context.Context, fn func(storage.Tx) error) error {
	return s.around(func() error { return s.Store.Update(ctx, fn) })
}

func (s faultyStore) SetIdentity(ctx context.Context, id storage.Identity) error {
	return s.around(func() error { return s.Store.SetIdentity(ctx, id) })
}

func (s faultyStore) PutToken(ctx context.Context, t storage.Token) error {
	return s.around(func() error { return s.Store.PutToken(ctx, t) })
}

// Each write of a node's life fails in turn. Whoever gets the error tries again,
// at once or after a restart.
func TestEveryStorageWriteMayFail(t *testing.T) {
	t.Parallel()
	// The identity, a token, and six events, each with its root.
	const writes = 14
	for _, stored := range []bool{false, true} {
		for at := range writes {
			t.Run(fmt.Sprintf("write %d, stored %v", at, stored), func(t *testing.T) {
				f := &fault{stored: stored}
				f.left.Store(int32(at))
				cfg := node.WithStore(config(t), func(s storage.Store) storage.Store { return faultyStore{s, f} })
				liveThrough(t, cfg, at%2 == 0)
				if f.left.Load() >= 0 {
					t.Fatal("no write failed")
				}
				wantSound(t, cfg.Dir)
				run(t, cfg, func(n *node.Node) { wantEachOnce(t, n) })
			})
		}
	}
}

func liveThrough(t *testing.T, cfg node.Config, restart bool) {
	ctx, key := t.Context(), testdoc.NewKey("numbered")
	var n *node.Node
	for i, step := range []func() error{
		func() error { return publish(t, n, numbered(0)) },
		func() error { return publish(t, n, numbered(1)) },
		func() error {
			_, err := n.Revoke(ctx, must(manifest.ParseRevocation(testdoc.Revocation("urn:n:000", key, key).JCS())))
			return err
		},
		func() error {
			_, err := n.Retire(ctx, rules.Retirement{EntityURI: "urn:n:001", Manifest: must(manifest.Parse(numbered(1).JCS())).Hash()})
			if errors.Is(err, refusal.NotFound) {
				return nil // by the first try
			}
			return err
		},
		func() error { _, err := n.Rotate(ctx); return err },
	} {
		var err error
		for range 2 {
			if n == nil {
				if n, err = node.Open(ctx, cfg); err != nil {
					continue
				}
			}
			if err = step(); !errors.Is(err, errInjected) {
				break
			}
			if restart {
				n, _ = nil, n.Close(ctx) // it has the error of the step
			}
		}
		if err != nil {
			t.Fatalf("step %d: %v", i, err)
		}
		must(n.Registry().Lookup(ctx, "", n.Registry().View().Size()))
	}
	must(0, errors.Join(n.Authorize(ctx, adminToken(cfg), node.Admin), n.Close(ctx)))
}

func wantEachOnce(t *testing.T, n *node.Node) {
	var got []byte
	for _, e := range must(n.Registry().View().Events(t.Context(), 0, 100)) {
		if logged := must(entry.Parse(e.Leaf)); logged.HasDocument() && logged.Subject != n.Info().ID {
			got = fmt.Appendln(got, logged.Type, logged.Subject)
		}
	}
	want := "manifest.published urn:n:000\nmanifest.published urn:n:001\nkey.revoked urn:n:000\nauthority.retired urn:n:001\n"
	if !bytes.Equal(got, []byte(want)) || len(must(n.Manifest(t.Context())).Links()) == 0 {
		t.Errorf("the log has\n%s", got)
	}
	must(n.Rotate(t.Context()))
}

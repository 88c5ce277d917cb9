package node_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/node"
	"github.com/fednode/fednode/tlog/proof"
)

// TestFormat1Opens checks that every later version can open the folders that users have.
// The archive is a whole data folder, with keys made for it alone, and is never
// to be regenerated. In it the node has rotated once, urn:a has rotated from a
// to b and dropped urn:x, and a second token is revoked.
func TestFormat1Opens(t *testing.T) {
	cfg, ctx := config(t), t.Context()
	cfg.Dir = testnode.Unpack(t, "testdata/format1.zip")

	const vkey = "node.example/log+dccc97ff+ATlrt7X77iC+pBTd5z4hAlOWi373ze//OXKhSc/1KFIx"
	a, b := testdoc.NewKey("a"), testdoc.NewKey("b")
	current := testdoc.Manifest("urn:a", b, testdoc.Link(a, b, 0))
	run(t, cfg, func(n *node.Node) {
		view := n.Registry().View()
		if e, err := view.Resolve(ctx, "urn:a"); err != nil || !bytes.Equal(e.Document, current.JCS()) || view.Size() != 5 {
			t.Errorf("resolved %s in a log of %d: %v", e.Document, view.Size(), err)
		}
		history, _, err := view.History(ctx, "urn:x", 0, 10)
		if err != nil || len(history) != 2 {
			t.Fatalf("the history has %d events: %v", len(history), err)
		}
		must(must(proof.NewVerifier(vkey)).Entry([]byte(history[0].Proof)))
		if tokens := must(n.Tokens(ctx)); len(tokens) != 2 || tokens[1].Revoked.IsZero() || n.Authorize(ctx, adminToken(cfg), node.Admin) != nil {
			t.Errorf("the tokens are %+v", tokens)
		}
		for _, tc := range []struct {
			doc  testdoc.Doc
			want error
		}{
			{testdoc.Manifest("urn:a", a.Named("again"), testdoc.Link(b, a.Named("again"), 1)), refusal.KeyReused},
			{testdoc.Manifest("urn:a", b, testdoc.Link(a, b, 1)), refusal.RotationRequired},
			{testdoc.Version("urn:b", a, 0, "urn:a"), refusal.EntityConflict},
			{testdoc.Version("urn:b", a, 0, "urn:x"), nil},
		} {
			if _, err := n.Registry().Publish(ctx, must(manifest.Parse(tc.doc.JCS()))); !errors.Is(err, tc.want) {
				t.Errorf("got %v, want %v", err, tc.want)
			}
		}
		must(n.Rotate(ctx))
	})
}

package umclient_test

import (
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/manifest/universal"
)

func TestAUniversalManifestFollowsItsKeyInTheRegistry(t *testing.T) {
	const root, agent = "https://acme.example", "https://acme.example/agent"
	n, first, second := testnode.Start(t), testdoc.NewKey("first"), testdoc.NewKey("second")
	c := must(umclient.New(client.Config{URL: n.URL, Token: n.Token, Now: n.Now}))
	evaluator := universal.Evaluator{Keys: c.Keys(), Now: n.Now}
	expect := func(key testdoc.Key, reason universal.Reason, signer universal.Status) {
		t.Helper()
		author := universal.Signer{Key: key.Private, Ref: root + "#" + key.ID}
		signed := must(universal.NewDraft("0.4", agent).Sign(universal.Terms{Signer: author, Now: n.Now()}))
		if r := evaluator.Evaluate(t.Context(), signed, universal.Context{}).Receipt; r.Reason != reason || r.SignerAuthorization != signer {
			t.Errorf("got %+v", r)
		}
	}
	expect(first, "", universal.Unverified)
	n.Publish(testdoc.Version(root, first, 0, agent))
	expect(first, "", universal.Verified)
	expect(second.Named(first.ID), "um:reason:signature:key-mismatch", "")

	rotated := testdoc.Draft(root, second, testdoc.Link(first, second, 0)).With("entities", []string{agent}).Signed(second)
	n.Publish(rotated)
	expect(first, "um:reason:signature:key-revoked", "")
	expect(second, "", universal.Verified)

	n.Revoke(testdoc.Revocation(root, second, second))
	expect(second, "um:reason:signature:key-revoked", "")
	must(c.Retire(t.Context(), must(manifest.Parse(rotated.JCS())), "lost"))
	expect(second, "um:reason:signature:key-revoked", "")
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

package client_test

import (
	"bytes"
	"errors"
	"maps"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/proof"
)

func clientOf(l *testnode.Liar) *client.Client {
	return must(client.New(client.Config{URL: l.URL, Now: func() time.Time { return testdoc.Now }}))
}

func TestAnOutdatedRootIsNoAnswer(t *testing.T) {
	type liar = *testnode.Liar
	old, newer := testdoc.Version("urn:a", a, 0, "urn:x"), testdoc.Version("urn:a", a, 1)
	revocation := testdoc.Revocation("urn:a", a, a)
	for name, tc := range map[string]struct {
		then   func(l liar, root uint64)
		entity string
		want   error
	}{
		"nothing":                       {func(liar, uint64) {}, "urn:x", nil},
		"nothing, for a stranger":       {func(liar, uint64) {}, "urn:b", client.ErrNotFound},
		"another's change with no root": {func(l liar, _ uint64) { l.Publish(testdoc.Manifest("urn:b", b)) }, "urn:x", nil},
		"a newer manifest and a newer root": {
			func(l liar, root uint64) { l.Publish(newer); l.LogRoot(); l.AnswerFrom(root) }, "urn:a", client.ErrStale,
		},
		"a newer root":        {func(l liar, root uint64) { l.LogRoot(); l.AnswerFrom(root) }, "urn:a", client.ErrStale},
		"a drop with no root": {func(l liar, _ uint64) { l.Publish(newer) }, "urn:x", client.ErrStale},
		"a claim with no root": {
			func(l liar, _ uint64) { l.Publish(testdoc.Version("urn:b", b, 0, "urn:y")) }, "urn:y", client.ErrStale,
		},
		"a revocation with no root": {
			func(l liar, _ uint64) { l.Log(testnode.Leaf("key.revoked", "urn:a", revocation), revocation) },
			"urn:x", client.ErrStale,
		},
		"the old root logged anew": {
			func(l liar, _ uint64) { stale := maps.Clone(l.Index); l.LogRootOf(stale, l.Publish(newer)) },
			"urn:a", client.ErrStale,
		},
		"a change that is withheld": {
			func(l liar, _ uint64) { l.Withhold(l.Publish(testdoc.Version("urn:b", b, 0, "urn:y"))) },
			"urn:y", refusal.DocumentMismatch,
		},
		"a 404": {
			func(l liar, _ uint64) { l.Edit(wire.PathLookup, func([]byte) []byte { return nil }) }, "urn:a", refusal.BadReply,
		},
		"a 404 for the gap": {func(l liar, _ uint64) {
			l.Publish(newer)
			l.Edit(wire.PathEvents, func([]byte) []byte { return nil })
		}, "urn:a", refusal.BadReply},
		"no proof of the manifest": {func(l liar, _ uint64) {
			l.Edit(wire.PathLookup, func(reply []byte) []byte { return bytes.Replace(reply, []byte("document_proof"), []byte("other"), 1) })
		}, "urn:a", proof.ErrMalformed},
		"a forged manifest": {func(l liar, _ uint64) { l.Publish(newer.With("x", 1)); l.LogRoot() }, "urn:a", refusal.SignatureInvalid},
	} {
		l := testnode.NewLiar(t)
		l.Publish(old)
		tc.then(l, l.LogRoot())
		r, err := clientOf(l).Resolve(t.Context(), tc.entity)
		if !errors.Is(err, tc.want) || errors.Is(err, client.ErrNotFound) != errors.Is(tc.want, client.ErrNotFound) {
			t.Errorf("after %s: got %v, want %v", name, err, tc.want)
		} else if err == nil && (r.Currency.Size != r.Inclusion.Checkpoint.Size || !r.Currency.Time.Equal(testdoc.Now)) {
			t.Errorf("after %s: got %+v", name, r.Currency)
		}
	}
}

func TestAReplayedLookupIsRefused(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	f := newFront(t, n)
	c, absence := f.client(client.Config{}), saying(wire.PathLookup, n.Get(wire.PathLookup+"urn:a").Body)
	must(c.Publish(t.Context(), parse(testdoc.Manifest("urn:a", a))))
	f.lie.Store(&absence)
	for _, c := range []*client.Client{c, f.client(client.Config{})} {
		if _, err := c.Resolve(t.Context(), "urn:a"); !errors.Is(err, client.ErrLogShrank) {
			t.Errorf("got %v", err)
		}
	}
}

func TestAmendmentsMustMatchTheRequest(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t)
	n.Publish(testdoc.Manifest("urn:a", a), testdoc.Manifest("urn:b", b))
	f := newFront(t, n)
	n.Revoke(testdoc.Revocation("urn:b", b, b))
	n.Size()
	f.lie.Store(new(saying("/v1/", n.Revoke(testdoc.Revocation("urn:b", b, b)).Body)))
	c := f.client(client.Config{})
	if _, err := c.Retire(t.Context(), parse(testdoc.Manifest("urn:c", a)), ""); !errors.Is(err, refusal.BadReply) {
		t.Errorf("a retirement: %v", err)
	}
	request := must(manifest.Revoke("urn:a", rotation.Key{ID: a.ID}, "", testdoc.Now, b.Private))
	if _, err := c.Revoke(t.Context(), request); !errors.Is(err, refusal.BadReply) {
		t.Errorf("a revocation: %v", err)
	}
}

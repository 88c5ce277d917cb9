package client_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
)

// lawlessNode serves docs as any entity's history. A nil doc is an event of an
// unknown type, and an empty one a root.
func lawlessNode(t *testing.T, docs []testdoc.Doc) *client.Client {
	l := testnode.NewLiar(t)
	for _, doc := range docs {
		switch {
		case doc == nil:
			l.Log(testdoc.Doc{"v": 1, "type": "future", "time": testdoc.At(0)}, nil)
		case len(doc) == 0:
			l.LogRoot()
		case doc["type"] != nil:
			l.Log(testnode.Leaf("key.revoked", doc.Text("entity_uri"), doc), doc)
		default:
			l.Publish(doc)
		}
	}
	return clientOf(l)
}

func TestHistoryReplaysTheRules(t *testing.T) {
	holds, drops := testdoc.Version("urn:a", a, 0, "urn:x"), testdoc.Version("urn:a", a, 1)
	usurps := testdoc.Version("urn:a", b, 2, "urn:x")
	rotates := testdoc.Draft("urn:a", b, testdoc.Link(a, b, 0)).With("entities", []string{"urn:x"}).Signed(b)
	for name, tc := range map[string]struct {
		docs     []testdoc.Doc
		want     error
		unlinked string
	}{
		"a rotation while away":            {docs: []testdoc.Doc{holds, drops, rotates}, unlinked: "[]"},
		"an unknown event":                 {docs: []testdoc.Doc{holds, nil, rotates}, unlinked: "[]"},
		"a new key after a drop":           {docs: []testdoc.Doc{holds, drops, usurps}, unlinked: "[2]"},
		"a new key after an unknown event": {docs: []testdoc.Doc{holds, nil, usurps}, want: refusal.RotationRequired},
		"a new key with no excuse":         {docs: []testdoc.Doc{holds, usurps}, want: refusal.RotationRequired},
		"a new key after an unknown first": {docs: []testdoc.Doc{nil, holds, usurps}, want: refusal.RotationRequired},
		"a second holder":                  {docs: []testdoc.Doc{holds, testdoc.Version("urn:b", b, 1, "urn:x")}, want: refusal.EntityConflict},
		"a drop undone by a replay":        {docs: []testdoc.Doc{holds, drops, holds}, want: refusal.StaleManifest},
		"a manifest logged twice":          {docs: []testdoc.Doc{holds, holds}, want: refusal.BadReply},
		"a revocation":                     {docs: []testdoc.Doc{holds, rotates, testdoc.Revocation("urn:a", a, b)}, unlinked: "[]"},
		"a revocation of an unseen key":    {docs: []testdoc.Doc{holds, testdoc.Revocation("urn:a", b, a)}, unlinked: "[1]"},
		"a stranger's revocation":          {docs: []testdoc.Doc{holds, testdoc.Revocation("urn:a", a, b)}, want: refusal.BadReply},
		"a revocation of no holder":        {docs: []testdoc.Doc{testdoc.Revocation("urn:a", a, a)}, want: refusal.BadReply},
		"a revoked key that goes on":       {docs: []testdoc.Doc{holds, testdoc.Revocation("urn:a", a, a), rotates}, want: refusal.KeyRevoked},
		"a new key after a root":           {docs: []testdoc.Doc{holds, {}, usurps}, want: refusal.BadReply},
		"a forged manifest":                {docs: []testdoc.Doc{holds.With("x", 1)}, want: refusal.SignatureInvalid},
	} {
		steps, err := lawlessNode(t, tc.docs).History(t.Context(), "urn:x")
		var unlinked []uint64
		for _, s := range steps {
			if s.Unlinked != nil {
				unlinked = append(unlinked, s.Inclusion.Index)
			}
			for _, then := range s.Then {
				if then.Unlinked != nil {
					unlinked = append(unlinked, then.Inclusion.Index)
				}
			}
		}
		if !errors.Is(err, tc.want) || err == nil && fmt.Sprint(unlinked) != tc.unlinked {
			t.Errorf("%s: got %v with unlinked entries %v; want %v, %s", name, err, unlinked, tc.want, tc.unlinked)
		}
	}
}

func TestAHistoryOfAnySizeIsReadAPageAtATime(t *testing.T) {
	t.Parallel()
	const renewals, padding = 140, 1000 << 10 // over 128 MiB in all
	n, doc := testnode.Start(t), testdoc.Draft("urn:a", a).With("padding", strings.Repeat("x", padding))
	for i := range renewals {
		n.Publish(doc.With("issued_at", testdoc.At(time.Duration(i-renewals)*time.Second)).Signed(a))
	}
	steps, f := 0, newFront(t, n)
	var requests atomic.Int32
	f.lie.Store(&lie{wire.PathHistory, func(w http.ResponseWriter, truth []byte) { requests.Add(1); w.Write(truth) }})
	var requestsAtFirst int32
	err := f.client(client.Config{}).WalkHistory(t.Context(), "urn:a", func(client.Step) error {
		steps++
		if steps == 1 {
			requestsAtFirst = requests.Load()
		}
		return nil
	})
	if err != nil || steps != renewals || requestsAtFirst != 1 || requests.Load() < 2 {
		t.Errorf("%d steps, the first after %d of %d requests: %v", steps, requestsAtFirst, requests.Load(), err)
	}
}

func TestWhatAHolderDidBeforeCannotBreakAHistory(t *testing.T) {
	t.Parallel()
	listing := func(doc testdoc.Doc, key testdoc.Key) testdoc.Doc {
		return doc.With("entities", []string{"urn:x"}).With("issued_at", testdoc.At(-time.Hour)).Signed(key)
	}
	for name, squat := range map[string]func(*testnode.Node, *client.Client){
		"a revocation that looks like a repeat": func(n *testnode.Node, _ *client.Client) {
			n.Publish(testdoc.Manifest("urn:shell", a), testdoc.Manifest("urn:shell", b, testdoc.Link(a, b, 0)))
			n.Publish(listing(testdoc.Draft("urn:shell", third, testdoc.Link(b, third, 1)), third))
			n.Revoke(testdoc.Revocation("urn:shell", b, third))
			n.Revoke(testdoc.Revocation("urn:shell", b, third).With("revoked_key", a.Text()).Signed(third))
		},
		"a link from a key that looks banned": func(n *testnode.Node, c *client.Client) {
			n.Publish(listing(testdoc.Draft("urn:shell", a), a))
			must(c.Retire(t.Context(), must(c.LastManifest(t.Context(), "urn:shell")).Manifest, "anew"))
			n.Publish(testdoc.Manifest("urn:shell", third), listing(testdoc.Draft("urn:shell", third, testdoc.Link(a, third, 0)), third))
		},
	} {
		n := testnode.Start(t)
		c := must(client.New(client.Config{URL: n.URL, Token: n.Token, Now: n.Now}))
		squat(n, c)
		owned := testdoc.Manifest("urn:x", recovery)
		n.Publish(testdoc.Draft("urn:shell", third).With("issued_at", testdoc.At(0)).Signed(third), owned)
		if steps, err := c.History(t.Context(), "urn:x"); err != nil || steps[len(steps)-1].Manifest.Hash() != parse(owned).Hash() {
			t.Errorf("%s: %d steps, %v", name, len(steps), err)
		}
	}
}

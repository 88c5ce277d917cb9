package rotation_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/rotation"
)

// What makes a chain or its continuation wrong is covered by the vectors.

var a, b, c = testdoc.NewKey("a"), testdoc.NewKey("b"), testdoc.NewKey("c")

func public(k testdoc.Key) rotation.Key { return rotation.Key{ID: k.ID, Public: k.Public()} }

func chain(t *testing.T, end testdoc.Key, docs ...testdoc.Doc) rotation.Chain {
	t.Helper()
	var links []rotation.Link
	for _, doc := range docs {
		link, err := rotation.ParseLink(doc.JCS())
		if err != nil {
			t.Fatal(err)
		}
		links = append(links, link)
	}
	chain, err := rotation.Verify(links, public(end))
	if err != nil {
		t.Fatal(err)
	}
	return chain
}

func TestSignLink(t *testing.T) {
	for format, want := range map[rotation.Spelling]testdoc.Doc{
		rotation.Spec04: testdoc.Link(a, b, 0), rotation.Stigmem: testdoc.StigmemLink(a, b, 0),
	} {
		at := testdoc.Now.Add(-365 * testdoc.Day).In(time.FixedZone("", 3600))
		link, err := rotation.SignLink(a.Private, a.ID, rotation.NewKey(b.Public()), at, format)
		if err != nil || !bytes.Equal(link.Bytes(), want.JCS()) {
			t.Errorf("got %s, %v\nwant %s", link.Bytes(), err, want.JCS())
		}
	}
}

func TestAnchor(t *testing.T) {
	loose := chain(t, b, testdoc.Link(a, b, 0))
	if _, ok := loose.Anchor(c.Public()); ok {
		t.Error("anchored in a key that did not sign")
	}
	anchored, ok := loose.Anchor(a.Public())
	if _, unchecked := anchored.Unchecked(); !ok || unchecked {
		t.Error("not anchored in the key that signed")
	}
	if id, _ := loose.Unchecked(); id != a.ID {
		t.Error("anchoring changed the original")
	}
	// A chain anchored in a thief's key of the same id still does not continue a's history.
	stolen, _ := chain(t, b, testdoc.Link(c.Named(a.ID), b, 0)).Anchor(c.Public())
	if _, err := (rotation.History{{Key: public(a)}}).Extend(stolen); !errors.Is(err, rotation.ErrRequired) {
		t.Errorf("got %v", err)
	}
}

func TestRevokedKeysSignNothing(t *testing.T) {
	ab, bc := testdoc.Link(a, b, 0), testdoc.Link(b, c, 1)
	history := func(revoked testdoc.Key) rotation.History {
		h := rotation.History{{Key: public(a)}}
		added, err := h.Extend(chain(t, b, ab))
		if err != nil {
			t.Fatal(err)
		}
		h = append(h, added...)
		for i := range h {
			h[i].Revoked = h[i].Key.ID == revoked.ID
		}
		return h
	}
	for name, tc := range map[string]struct {
		revoked testdoc.Key
		chain   rotation.Chain
		want    error
	}{
		"a manifest":                  {b, chain(t, b, ab), rotation.ErrKeyRevoked},
		"a manifest under another id": {b, chain(t, b.Named("x")), rotation.ErrKeyRevoked},
		"a new link":                  {b, chain(t, c, bc), rotation.ErrKeyRevoked},
		"an old manifest":             {a, chain(t, a), rotation.ErrKeyRevoked},
		"a link from before stands":   {a, chain(t, c, ab, bc), nil},
	} {
		if _, err := history(tc.revoked).Extend(tc.chain); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}

func TestOlderLinksLeaveThePinLast(t *testing.T) {
	h := rotation.History{{Key: public(c)}}
	added, err := h.Extend(chain(t, c, testdoc.Link(a, b, 0), testdoc.Link(b, c, 1)))
	if pinned, _ := append(h, added...).Pinned(); err != nil || len(added) != 3 || !pinned.Equal(public(c)) {
		t.Errorf("added %d records and pinned %s: %v", len(added), pinned.ID, err)
	}
}

func TestUnverifiedValuesAreRefused(t *testing.T) {
	if _, err := (rotation.History{}).Extend(rotation.Chain{}); !errors.Is(err, rotation.ErrInvalid) {
		t.Errorf("the zero chain gave %v", err)
	}
	if _, err := rotation.Verify(make([]rotation.Link, 1), rotation.Key{}); !errors.Is(err, rotation.ErrInvalid) {
		t.Errorf("the zero link gave %v", err)
	}
}

func FuzzParseLink(f *testing.F) {
	f.Add(testdoc.Link(a, b, 0).JCS())
	f.Add(testdoc.StigmemLink(a, b, 0).JCS())
	f.Fuzz(func(t *testing.T, data []byte) {
		link, err := rotation.ParseLink(data)
		if err != nil {
			return
		}
		again, err := rotation.ParseLink(link.Bytes())
		if err != nil || !again.To().Equal(link.To()) || !again.From().Equal(link.From()) || !again.Time().Equal(link.Time()) {
			t.Fatalf("%s reads back differently: %v", link.Bytes(), err)
		}
		chain, err := rotation.Verify([]rotation.Link{link}, link.To())
		_, extendErr := rotation.History{{Key: public(a)}}.Extend(chain)
		if err == nil && extendErr == nil && link.From().ID == a.ID && !link.To().Equal(public(b)) {
			t.Fatalf("%s moves a to a key that it never signed for", link.Bytes())
		}
	})
}

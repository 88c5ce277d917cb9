package manifest_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
)

const day = testdoc.Day

func TestIssuing(t *testing.T) {
	now := manifest.Terms{Now: testdoc.Now}
	stigmem := manifest.Terms{Now: testdoc.Now, Spelling: rotation.Stigmem}
	// dated is a draft issued now, with the life of testdoc's default.
	dated := func(d testdoc.Doc) testdoc.Doc {
		return d.With("issued_at", testdoc.At(0)).With("expires_at", testdoc.At(366*day))
	}
	first := testdoc.Draft(root, a).With("x", []int{1})
	old := parse(t, first.Signed(a))
	linkNow := func(link testdoc.LinkFunc) []testdoc.Doc { return []testdoc.Doc{link(a, b, 365*24*60)} }
	rotated := dated(first).With("public_key", b.Text()).With("key_id", b.ID)

	check := func(name string, want testdoc.Doc) func(*manifest.Manifest, error) {
		return func(m *manifest.Manifest, err error) {
			if err != nil {
				t.Errorf("%s: %v", name, err)
			} else if !bytes.Equal(m.Bytes(), want.JCS()) {
				t.Errorf("%s:\n got %s\nwant %s", name, m.Bytes(), want.JCS())
			}
		}
	}
	check("new", testdoc.Draft(root, a).With("issued_at", testdoc.At(0)).With("entities", []string{root, "urn:a"}).Signed(a))(
		manifest.New(root, a.Private, manifest.Terms{Now: testdoc.Now.Add(time.Millisecond), Entities: []string{"urn:a", root}}))
	check("sign keeps what the draft has", first.With("key_id", "mine").Signed(a))(
		manifest.Sign(first.With("key_id", "mine").With("signature", "old").With("log_entry", 1).JCS(), a.Private, now))
	check("renew", dated(first).Signed(a))(old.Renew(a.Private, now))
	check("renew with new terms", dated(first).With("expires_at", testdoc.At(day)).With("entities", []string{root, "urn:b"}).Signed(a))(
		old.Renew(a.Private, manifest.Terms{Now: testdoc.Now, ValidFor: day, Entities: []string{"urn:b"}}))
	renewed := first.With("issued_at", testdoc.At(-day+time.Millisecond)).With("expires_at", testdoc.At(365*day+time.Millisecond))
	check("renew within the second", renewed.Signed(a))(
		old.Renew(a.Private, manifest.Terms{Now: testdoc.Now.Add(-day)}))
	check("rotate", rotated.With("rotation_events", linkNow(testdoc.Link)).Signed(b))(old.Rotate(a.Private, b.Private, now))
	check("rotate for Stigmem", rotated.With("rotation_events", linkNow(testdoc.StigmemLink)).Without("manifest_version").Signed(b))(
		old.Rotate(a.Private, b.Private, stigmem))
}

func TestIssuingRefuses(t *testing.T) {
	terms, ab := manifest.Terms{Now: testdoc.Now}, testdoc.StigmemLink(a, b, 0)
	m, altered := parse(t, testdoc.Manifest(root, b, ab)), parse(t, testdoc.Manifest(root, a).With("entities", []string{"urn:theirs"}))
	second := func(_ *manifest.Manifest, err error) error { return err }
	for name, tc := range map[string]struct{ got, want error }{
		"renewing with another key":    {second(m.Renew(a.Private, terms)), manifest.ErrWrongKey},
		"rotating from another key":    {second(m.Rotate(a.Private, testdoc.NewKey("c").Private, terms)), manifest.ErrWrongKey},
		"signing for another key":      {second(manifest.Sign(m.Bytes(), a.Private, terms)), manifest.ErrWrongKey},
		"rotating to the same key":     {second(m.Rotate(b.Private, b.Private, terms)), rotation.ErrKeyReused},
		"rotating back":                {second(m.Rotate(b.Private, a.Private, terms)), rotation.ErrKeyReused},
		"renewing an altered manifest": {second(altered.Renew(a.Private, terms)), manifest.ErrSignatureInvalid},
		"a relative entity": {
			second(manifest.New(root, a.Private, manifest.Terms{Entities: []string{"agent"}})), manifest.ErrInvalid,
		},
		"a broken chain":                 {second(manifest.Sign(testdoc.Draft(root, a, ab).JCS(), a.Private, terms)), rotation.ErrInvalid},
		"a draft that doubles as a link": {second(manifest.Sign(ab.With("entity_uri", root).JCS(), a.Private, terms)), manifest.ErrInvalid},
	} {
		if !errors.Is(tc.got, tc.want) {
			t.Errorf("%s: got %v, want %v", name, tc.got, tc.want)
		}
	}
	p256, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if _, err := manifest.New(root, p256, terms); err == nil {
		t.Error("signed with ECDSA")
	}
}

func TestRotateDropsTheOldestLinks(t *testing.T) {
	for format, limit := range map[rotation.Spelling]int{rotation.Spec04: 1000, rotation.Stigmem: 100} {
		links, keys := testdoc.Chain(testdoc.Link, limit)
		full := parse(t, testdoc.Manifest(root, keys[limit], links...))
		// The clock is behind the last link, which must not make time run backwards.
		terms := manifest.Terms{Now: testdoc.Now.Add(-400 * day), Spelling: format}
		m, err := full.Rotate(keys[limit].Private, testdoc.NewKey("next").Private, terms)
		if err != nil {
			t.Fatal(err)
		}
		if got := m.Links(); len(got) != limit || got[0].From().ID != keys[1].ID {
			t.Errorf("kept %d links from %s", len(got), got[0].From().ID)
		}
	}
}

func TestALinkFromTheFutureBlocksNoRotation(t *testing.T) {
	first, second, next := testdoc.NewKey("1"), testdoc.NewKey("2"), testdoc.NewKey("next")
	const nextDecade = 11 * 365 * 24 * 60
	stored := parse(t, testdoc.Manifest(root, second, testdoc.Link(first, second, nextDecade)))
	m, err := stored.Rotate(second.Private, next.Private, manifest.Terms{Now: testdoc.Now})
	if err != nil {
		t.Fatal(err)
	}
	if links := m.Links(); len(links) != 1 || !links[0].Time().Equal(testdoc.Now) {
		t.Errorf("the links are %+v", links)
	}
}

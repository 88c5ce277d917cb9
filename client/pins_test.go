package client_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
)

var third, recovery = testdoc.NewKey("c"), testdoc.NewKey("recovery")

func TestALoggedKeyMustFollowFromThePinnedOne(t *testing.T) {
	t.Parallel()
	pinned := testdoc.Recoverable("urn:a", recovery, a).With("entities", []string{"urn:x"}).Signed(a)
	claiming := func(doc testdoc.Doc, key testdoc.Key) testdoc.Doc {
		return doc.With("entities", []string{"urn:x"}).With("issued_at", testdoc.At(0)).Signed(key)
	}
	for name, tc := range map[string]struct {
		next testdoc.Doc
		want error
	}{
		"a renewal":            {claiming(pinned, a), nil},
		"a rotation":           {claiming(testdoc.Recoverable("urn:a", recovery, b, testdoc.Link(a, b, 0)), b), nil},
		"a recovery":           {claiming(testdoc.Recoverable("urn:a", recovery, b, testdoc.RecoveryLink(recovery)(a, b, 0)), b), nil},
		"another key":          {claiming(testdoc.Recoverable("urn:a", recovery, b), b), client.ErrKeyUnchained},
		"another key, same id": {claiming(testdoc.Recoverable("urn:a", recovery, b.Named(a.ID)), b), client.ErrKeyUnchained},
		"another recovery key": {claiming(testdoc.Recoverable("urn:a", third, a), a), client.ErrKeyUnchained},
		"a stranger's recovery": {
			claiming(testdoc.Recoverable("urn:a", third, b, testdoc.RecoveryLink(third)(a, b, 0)), b), client.ErrKeyUnchained,
		},
		"another authority": {testdoc.Version("urn:b", b, 0, "urn:x"), client.ErrKeyUnchained},
	} {
		t.Run(name, func(t *testing.T) {
			l, state := testnode.NewLiar(t), t.TempDir()
			resolve := func(state string) error {
				cfg := client.Config{URL: l.URL, VKey: l.VKey, StateDir: state, Now: func() time.Time { return testdoc.Now }}
				_, err := must(client.New(cfg)).Resolve(t.Context(), "urn:x")
				return err
			}
			l.Publish(pinned)
			l.LogRoot()
			must(0, resolve(state))
			l.Publish(tc.next)
			l.LogRoot()
			// A refusal must not move the pin.
			for range 2 {
				if err := resolve(state); !errors.Is(err, tc.want) {
					t.Errorf("got %v, want %v", err, tc.want)
				}
			}
			if err := resolve(t.TempDir()); err != nil {
				t.Errorf("on first use: %v", err)
			}
		})
	}
}

func TestAProvenChangeOfHandsIsReportedOnce(t *testing.T) {
	t.Parallel()
	n, state := testnode.Start(t), t.TempDir()
	c := must(client.New(client.Config{URL: n.URL, Token: n.Token, StateDir: state, Now: n.Now}))
	expect := func(key testdoc.Key, report string) {
		t.Helper()
		r := must(c.Resolve(t.Context(), "urn:x"))
		if r.Manifest.Key().ID != key.ID || !strings.Contains(r.Discontinuity, report) || report == "" && r.Discontinuity != "" {
			t.Errorf("got key %s and %q, want %s and %q", r.Manifest.Key().ID, r.Discontinuity, key.ID, report)
		}
	}
	n.Publish(testdoc.Version("urn:a", a, 0, "urn:x"))
	expect(a, "")

	// The last manifest has dropped the link from the pinned key, so only the history shows it.
	last := testdoc.Draft("urn:a", third, testdoc.Link(b, third, 1)).With("entities", []string{"urn:x"}).Signed(third)
	n.Publish(testdoc.Manifest("urn:a", b, testdoc.Link(a, b, 0)), last)
	expect(third, "")

	handedOver := testdoc.Version("urn:b", b, 0, "urn:x")
	n.Publish(testdoc.Version("urn:a", third, 1), handedOver)
	expect(b, "urn:a gave up urn:x")
	expect(b, "")

	must(c.Retire(t.Context(), parse(handedOver), "lost"))
	n.Publish(testdoc.Version("urn:b", a, 1, "urn:x"))
	expect(a, `retired urn:b`)
	expect(a, "")

	for _, pin := range must(filepath.Glob(filepath.Join(state, "*.keys", "*.json"))) {
		must(0, os.WriteFile(pin, []byte("{"), 0o600))
	}
	if _, err := c.Resolve(t.Context(), "urn:x"); err == nil || !strings.Contains(err.Error(), "is damaged") {
		t.Errorf("with a damaged pin: %v", err)
	}
}

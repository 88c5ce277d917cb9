package manifest_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"testing"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
)

func TestRecover(t *testing.T) {
	first, second, next, recovery := testdoc.NewKey("1"), testdoc.NewKey("2"), testdoc.NewKey("next"), testdoc.NewKey("recovery")
	check := func(m *manifest.Manifest, err error) *manifest.Manifest {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return m
	}
	terms := manifest.Terms{Now: testdoc.Now}
	m := check(manifest.New("urn:a", first.Private, manifest.Terms{Now: testdoc.Now, RecoveryKey: recovery.Public()}))
	m = check(m.Rotate(first.Private, second.Private, terms))
	chain, _ := m.Verify(manifest.Policy{At: testdoc.Now})
	history, _ := rotation.History{}.Extend(chain)

	for from, links := range map[string]int{"": 2, second.ID: 2, first.ID: 1} {
		recovered := check(m.Recover(recovery.Private, next.Private, from, terms))
		chain, _ := recovered.Verify(manifest.Policy{At: testdoc.Now})
		added, ok, err := history.ExtendOrRecover(chain, m.RecoveryKey())
		if dropped, _ := added.Find(second.ID); err != nil || !ok || len(recovered.Links()) != links || dropped.Revoked != (links == 1) {
			t.Errorf("from %q: added %+v, %v", from, added, err)
		}
		// The handshake has only Extend, and must not follow a recovery link.
		if _, err := history.Extend(chain); !errors.Is(err, rotation.ErrRequired) || !recovered.RecoveryKey().Equal(recovery.Public()) {
			t.Errorf("with no recovery key: %v", err)
		}
	}
	terms.RecoveryKey = ed25519.PublicKey{}
	if check(m.Recover(recovery.Private, next.Private, "", terms)).RecoveryKey() != nil {
		t.Error("the recovery key was kept")
	}
	for want, try := range map[error]func() (*manifest.Manifest, error){
		manifest.ErrRecoveryKeyChanged: func() (*manifest.Manifest, error) { return m.Renew(second.Private, terms) },
		manifest.ErrWrongRecoveryKey:   func() (*manifest.Manifest, error) { return m.Recover(second.Private, next.Private, "", terms) },
		rotation.ErrKeyReused:          func() (*manifest.Manifest, error) { return m.Recover(recovery.Private, first.Private, "", terms) },
		manifest.ErrInvalid: func() (*manifest.Manifest, error) {
			return m.Rotate(second.Private, recovery.Private, manifest.Terms{})
		},
	} {
		if _, err := try(); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

// A store may contain one from when recovery_key was an unknown member.
func TestAManifestWithABadRecoveryKeyCanStillBeRead(t *testing.T) {
	a, b := testdoc.NewKey("a"), testdoc.NewKey("b")
	for _, doc := range []testdoc.Doc{
		testdoc.Draft("urn:a", a).With("recovery_key", 7).Signed(a),
		testdoc.Manifest("urn:a", b, testdoc.Link(a, b, 0).With("recovery_key", "in the safe").Signed(a)),
	} {
		m, err := manifest.Parse(doc.JCS())
		if err != nil || m.RecoveryKey() != nil {
			t.Fatal(err)
		}
		if _, err := m.Verify(manifest.Policy{At: testdoc.Now}); !errors.Is(err, manifest.ErrInvalid) {
			t.Errorf("got %v", err)
		}
	}
}

func FuzzParseRevocation(f *testing.F) {
	key := testdoc.NewKey("a")
	good := testdoc.Revocation("urn:a", key, key).JCS()
	f.Add(good)
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := manifest.ParseRevocation(data)
		if err != nil {
			return
		}
		if again, err := manifest.ParseRevocation(r.Bytes()); err != nil || again.Hash() != r.Hash() {
			t.Errorf("the canonical form is not stable: %v", err)
		}
		if r.SignedBy(key.Public()) != bytes.Equal(r.Bytes(), good) {
			t.Errorf("a forgery, or a refusal of the original: %s", r.Bytes())
		}
	})
}

package proof_test

import (
	"errors"
	"testing"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/entry"
	"github.com/fednode/fednode/tlog/proof"
)

func TestAManifestMustHaveBeenValidWhenItWasLogged(t *testing.T) {
	m, err := manifest.Parse(testdoc.Manifest("urn:a", testdoc.NewKey("a")).JCS())
	if err != nil {
		t.Fatal(err)
	}
	early, valid, late := m.IssuedAt().Add(-testdoc.Day), testdoc.Now, m.ExpiresAt().Add(testdoc.Day)
	for name, c := range map[string]struct {
		entry entry.Entry
		want  error
	}{
		"logged in time":                 {entry.Entry{Time: valid}, nil},
		"logged too early":               {entry.Entry{Time: early}, refusal.NotYetValid},
		"logged too late":                {entry.Entry{Time: late}, manifest.ErrExpired},
		"accepted in time, relayed late": {entry.Entry{Time: late, Via: "urn:peer", AcceptedAt: valid}, nil},
		"accepted by a peer too early":   {entry.Entry{Time: valid, Via: "urn:peer", AcceptedAt: early}, refusal.NotYetValid},
	} {
		if err := (proof.Inclusion{Entry: c.entry}).CheckValidWhenLogged(m); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

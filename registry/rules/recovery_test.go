package rules_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
)

var recovery = testdoc.NewKey("recovery")

func (s memory) revoke(t rapid.TB, doc testdoc.Doc) {
	parsed, err := manifest.ParseRevocation(doc.JCS())
	if err != nil {
		t.Fatal(err)
	}
	r := &rules.Revocation{Revocation: parsed}
	if change, err := r.Decide(s, testdoc.Now); err == nil && !change.Repeat {
		s.authorities[root] = r.Apply(s.authorities[root], change)
	}
}

// A thief has every key of the owner but the recovery key and the next one,
// whose public half it knows, and makes up any chain that it can sign.
type thief struct {
	keys    []testdoc.Key
	next    testdoc.Key
	version int
}

func (th *thief) act(t *rapid.T, s memory) {
	pinned, _ := s.keys(root).Pinned()
	current := testdoc.NewKey("no one")
	if i := slices.IndexFunc(th.keys, func(k testdoc.Key) bool { return pinned.Public.Equal(k.Public()) }); i >= 0 {
		current = th.keys[i].Named(pinned.ID)
	}
	anyKey := rapid.Custom(func(t *rapid.T) testdoc.Key {
		key := rapid.SampledFrom(append(slices.Clone(th.keys), th.next)).Draw(t, "key")
		return key.Named(rapid.SampledFrom([]string{key.ID, key.ID, th.next.ID, th.keys[0].ID}).Draw(t, "id"))
	})
	if rapid.IntRange(0, 3).Draw(t, "action") == 0 {
		s.revoke(t, testdoc.Revocation(root, anyKey.Draw(t, "revoked"), current))
		return
	}
	keys := slices.Concat(rapid.SliceOfN(anyKey, 0, 2).Draw(t, "past"), []testdoc.Key{current}, rapid.SliceOfN(anyKey, 0, 2).Draw(t, "future"))
	var links []testdoc.Doc
	for i, at := 1, rapid.SampledFrom([]int{0, 50, 100_000_000}).Draw(t, "time"); i < len(keys); i++ {
		link := linkFormat.Draw(t, "link format")
		if keys[i-1].Text() == th.next.Text() || rapid.IntRange(0, 5).Draw(t, "false recovery") == 0 {
			link = testdoc.RecoveryLink(th.keys[0])
		}
		links = append(links, link(keys[i-1], keys[i], at))
	}
	if end := keys[len(keys)-1]; end.Text() != th.next.Text() {
		th.version++
		named := rapid.SampledFrom([]testdoc.Key{recovery, recovery, recovery, th.keys[0]}).Draw(t, "recovery key")
		doc := issue(end, 1000+th.version, links...).With("recovery_key", named.Text()).With("entities", []string{"urn:evil"})
		_, _ = s.publish(t, doc.Signed(end))
	}
}

func TestNothingThatAThiefDoesOutlastsARecovery(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		links, keys := testdoc.Chain(linkFormat.Draw(t, "link format"), rapid.IntRange(0, 3).Draw(t, "rotations"))
		stolen, s := keys[len(keys)-1], newMemory()
		kept := links[rapid.IntRange(0, len(links)).Draw(t, "pruned"):]
		if _, err := s.publish(t, testdoc.Recoverable(root, recovery, stolen, kept...)); err != nil {
			t.Fatal(err)
		}
		th := &thief{keys: slices.Clone(keys), next: testdoc.NewKey("next")}
		for i := range 4 {
			th.keys = append(th.keys, testdoc.NewKey(fmt.Sprint("thief ", i)))
		}
		for range rapid.IntRange(0, 12).Draw(t, "acts before") {
			th.act(t, s)
		}
		last, _ := s.keys(root).Pinned()

		links = append(links, testdoc.RecoveryLink(recovery)(stolen, th.next, 10))
		recovered := testdoc.Recoverable(root, recovery, th.next, links[rapid.IntRange(0, len(links)-1).Draw(t, "shown"):]...)
		if change, err := s.publish(t, recovered); err != nil || !change.Recovered {
			t.Fatalf("the recovery got %+v, %v", change, err)
		}
		for range rapid.IntRange(0, 5).Draw(t, "acts after") {
			th.act(t, s)
		}
		if a := s.authorities[root]; fmt.Sprintf("%x", a.Value()) != recovered.Hash() || len(s.holders) != 1 {
			t.Fatalf("the authority is %+v", a)
		}
		if i := slices.IndexFunc(th.keys[len(keys):], func(k testdoc.Key) bool { return last.Public.Equal(k.Public()) }); i >= 0 {
			if _, err := s.publish(t, issue(th.keys[len(keys)+i], 50_000)); !errors.Is(err, rotation.ErrKeyRevoked) {
				t.Fatalf("the thief's last key got %v", err)
			}
		}
		after := testdoc.NewKey("after")
		if _, err := s.publish(t, testdoc.Recoverable(root, recovery, after, links[len(links)-1], testdoc.Link(th.next, after, 11))); err != nil {
			t.Fatalf("the next rotation got %v", err)
		}
	})
}

// The node first sees the authority after its recovery, with the links dropped.
func TestABackdatedRotationDoesNotRevivePastRecoveries(t *testing.T) {
	lost, former, current, stolen := testdoc.NewKey("lost"), testdoc.NewKey("former"), testdoc.NewKey("current"), testdoc.NewKey("stolen")
	link := testdoc.RecoveryLink(recovery)(lost, former, 0)
	link = link.With("entity_uri", root).With("rotated_at", testdoc.At(-2*time.Hour)).Signed(recovery)
	issued := func(ago time.Duration, key testdoc.Key, links ...testdoc.Doc) testdoc.Doc {
		return testdoc.Recoverable(root, recovery, key, links...).With("issued_at", testdoc.At(-ago)).Signed(key)
	}
	s := newMemory()
	for _, doc := range []testdoc.Doc{issued(time.Hour, current), issued(3*time.Hour, stolen, testdoc.Link(current, stolen, 0))} {
		if _, err := s.publish(t, doc); err != nil {
			t.Fatal(err)
		}
	}
	_, err := s.publish(t, issued(0, former, link))
	if !errors.Is(err, refusal.RotationRequired) || !strings.Contains(err.Error(), "recover again") {
		t.Errorf("got %v", err)
	}
}

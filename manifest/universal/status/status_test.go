package status_test

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest/universal/status"
)

const id = "urn:uuid:1"

var holder, other = testdoc.NewKey("holder"), testdoc.NewKey("other")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAStatementCountsForOneManifestOfOneSigner(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key, id := testdoc.NewKey(rapid.String().Draw(t, "key")), rapid.String().Draw(t, "id")
		s := must(status.Sign(id, key.Private, status.Revoked, testdoc.Now))
		next := must(status.Sign(id+"x", key.Private, status.Revoked, testdoc.Now))
		switch {
		case s.Verify() != nil || !s.IsAbout(id, key.Public()):
			t.Fatalf("it does not verify: %s", s.Bytes())
		case s.IsAbout(id+"x", key.Public()) || s.IsAbout(id, testdoc.NewKey("\xff").Public()) || s.IsAbout(id, nil):
			t.Fatal("it counts for another")
		case s.Key().Equal(key.Public()) || s.Key().Equal(next.Key()):
			t.Fatal("its key links it to the holder, or to another manifest")
		}
	})
}

// The key is part of every statusRef that has been given out.
func TestTheBlindedKeyNeverChanges(t *testing.T) {
	const want = "https://node.example/v1/um/status/urn:uuid:1?key=XvC4C44B4heWT38GFrS_lbmdOjt-O-44B4GvAkQ62kM"
	if got := status.Ref("https://node.example", id, holder.Public()); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestStatementsAgreeInAnyOrder(t *testing.T) {
	draw := rapid.Custom(func(t *rapid.T) *status.Statement {
		states := []status.State{status.Active, status.Active, status.Suspended, status.Suspended, status.Revoked}
		state := rapid.SampledFrom(states).Draw(t, "state")
		return must(status.Sign(id, holder.Private, state, testdoc.Now.Add(time.Duration(rapid.IntRange(0, 3).Draw(t, "ms"))*time.Millisecond)))
	})
	rapid.Check(t, func(t *rapid.T) {
		hear := func(all []*status.Statement) *status.Statement {
			last := all[0]
			for _, s := range all[1:] {
				if s.Replaces(last) {
					if must(strconv.ParseUint(s.Cursor(), 10, 64)) <= must(strconv.ParseUint(last.Cursor(), 10, 64)) {
						t.Fatalf("the cursor went from %s to %s", last.Cursor(), s.Cursor())
					}
					last = s
				}
			}
			return last
		}
		all := rapid.SliceOfN(draw, 1, 5).Draw(t, "statements")
		if a, b := hear(all), hear(rapid.Permutation(all).Draw(t, "order")); a.State() != b.State() || a.Cursor() != b.Cursor() {
			t.Fatalf("one node has %s, and another %s", a.Bytes(), b.Bytes())
		}
	})
}

func TestAStatementCarriesNothingElse(t *testing.T) {
	var doc testdoc.Doc
	must(0, json.Unmarshal(must(status.Sign(id, holder.Private, status.Active, testdoc.Now)).Bytes(), &doc))
	for want, wrong := range map[string]testdoc.Doc{
		`"reason": is not a member`: doc.With("reason", "text"),
		"updated_at: want a time":   doc.With("updated_at", "2030-06-01T12:00:00.000112101114115Z"),
		"status: ":                  doc.With("status", "paused"),
		"key: is a small-order":     doc.With("key", "AQ"+strings.Repeat("A", 41)),
		"id_sha256: is missing":     doc.Without("id_sha256"),
	} {
		if _, err := status.Parse(wrong.JCS()); refusal.Of(err) != refusal.InvalidStatus || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(must(status.Sign(id, holder.Private, status.Active, testdoc.Now)).Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := status.Parse(data); err == nil && (len(s.Bytes()) > 320 || !bytes.Equal(must(status.Parse(s.Bytes())).Bytes(), s.Bytes())) {
			t.Errorf("it took %s", s.Bytes())
		}
	})
}

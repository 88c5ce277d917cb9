package manifest_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
)

// The vectors cover each way in which a manifest can be wrong, except those
// that take a large one.

const root = "https://acme.example"

var a, b = testdoc.NewKey("key 0"), testdoc.NewKey("key 1")

func parse(t *testing.T, doc testdoc.Doc) *manifest.Manifest {
	t.Helper()
	m, err := manifest.Parse(doc.JCS())
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestLimits(t *testing.T) {
	entities := make([]string, 10_001)
	for i := range entities {
		entities[i] = fmt.Sprintf("urn:%d", i)
	}
	links, keys := testdoc.Chain(testdoc.Link, 1001)
	padded := func(size int) []byte {
		empty := testdoc.Draft(root, a).With("x", "").Signed(a)
		return empty.With("x", strings.Repeat("x", size-len(empty.JCS()))).Signed(a).JCS()
	}
	small := testdoc.Manifest(root, a).JCS()
	for name, tc := range map[string]struct {
		input []byte
		want  error
	}{
		"10,000 entities":      {testdoc.Version(root, a, 0, entities[1:]...).JCS(), nil},
		"10,001 entities":      {testdoc.Version(root, a, 0, entities...).JCS(), manifest.ErrInvalid},
		"1,000 links":          {testdoc.Manifest(root, keys[1001], links[1:]...).JCS(), nil},
		"1,001 links":          {testdoc.Manifest(root, keys[1001], links...).JCS(), manifest.ErrInvalid},
		"1 MiB":                {padded(manifest.MaxSize), nil},
		"1 MiB and a byte":     {padded(manifest.MaxSize + 1), manifest.ErrTooLarge},
		"large when canonical": {fmt.Appendf(nil, `{"x":[%s0],%s`, strings.Repeat("1e15,", 100_000), small[1:]), manifest.ErrTooLarge},
		"large when indented":  {append(bytes.Repeat([]byte(" "), 2<<20), small...), nil},
	} {
		m, err := manifest.Parse(tc.input)
		if err == nil {
			_, err = m.Verify(manifest.Policy{At: testdoc.Now})
		}
		if !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}

func TestMaxValidityIsThePolicys(t *testing.T) {
	m := parse(t, testdoc.Manifest(root, a))
	if _, err := m.Verify(manifest.Policy{At: testdoc.Now, MaxValidity: 366 * testdoc.Day}); err != nil {
		t.Error(err)
	}
	_, err := m.Verify(manifest.Policy{At: testdoc.Now, MaxValidity: 30 * testdoc.Day})
	want := "expires_at: is 366 days after issued_at, over the limit of 30 days"
	if !errors.Is(err, manifest.ErrInvalid) || err.Error() != want {
		t.Errorf("got %v", err)
	}
}

func TestCoversOnlyWhatIsNamed(t *testing.T) {
	m := parse(t, testdoc.Version(root, a, 0, "urn:b", "urn:a", "urn:b"))
	if got := fmt.Sprint(m.Entities()); got != "[https://acme.example urn:b urn:a]" {
		t.Errorf("got %s", got)
	}
	for entity, want := range map[string]bool{root: true, "urn:a": true, root + "/": false, root + "/a": false, "URN:a": false} {
		if m.Covers(entity) != want {
			t.Errorf("Covers(%q) is not %v", entity, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	signed := []testdoc.Doc{
		testdoc.Manifest(root, a),
		testdoc.Manifest(root, b, testdoc.Link(a, b, 0)),
		testdoc.Draft(root, b, testdoc.StigmemLink(a, b, 0)).Without("manifest_version").With("x", 1.5).Signed(b),
	}
	genuine := map[string]bool{}
	for _, doc := range signed {
		f.Add(doc.JCS())
		genuine[doc.Hash()] = true
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := manifest.Parse(data)
		if err != nil {
			if refusal.Of(err) == "" {
				t.Fatalf("%v has no code", err)
			}
			return
		}
		if again, err := manifest.Parse(m.Bytes()); err != nil || again.Hash() != m.Hash() {
			t.Fatalf("%s reads back differently: %v", m.Bytes(), err)
		}
		if _, err := m.Verify(manifest.Policy{At: testdoc.Now}); err == nil && !genuine[fmt.Sprintf("%x", m.Hash())] {
			t.Fatalf("%s verifies, and nobody signed it", m.Bytes())
		}
	})
}

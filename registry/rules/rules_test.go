package rules_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/rotation"
)

// TestMain seeds the properties. Pass -rapid.seed=N to try other histories.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// memory is a state that applies changes as they are described.
type memory struct {
	authorities map[string]*rules.Authority
	holders     map[string]string
}

func newMemory() memory { return memory{map[string]*rules.Authority{}, map[string]string{}} }

func (s memory) Authority(uri string) (*rules.Authority, error) { return s.authorities[uri], nil }
func (s memory) Holder(entity string) (string, error)           { return s.holders[entity], nil }

func (s memory) keys(uri string) rotation.History {
	if a := s.authorities[uri]; a != nil {
		return a.Keys
	}
	return nil
}

// publish decides twice, to show that preparing changes nothing.
func (s memory) publish(t rapid.TB, doc testdoc.Doc) (rules.Change, error) {
	m, err := manifest.Parse(doc.JCS())
	if err != nil {
		t.Fatal(err)
	}
	p, err := rules.Verify(m, manifest.Policy{At: testdoc.Now})
	if err != nil {
		return rules.Change{}, err
	}
	root := m.EntityURI()
	unprepared, unpreparedErr := p.Decide(s, testdoc.Now)
	if err := p.Prepare(func() (rotation.History, error) { return s.keys(root), nil }); err != nil {
		t.Fatal(err)
	}
	change, err := p.Decide(s, testdoc.Now)
	if !reflect.DeepEqual(change, unprepared) || refusal.Of(err) != refusal.Of(unpreparedErr) {
		t.Fatalf("prepared: %+v, %v; unprepared: %+v, %v", change, err, unprepared, unpreparedErr)
	}
	if err == nil && !change.Repeat {
		s.authorities[root] = p.Apply(s.authorities[root], change)
		for _, entity := range change.Claimed {
			s.holders[entity] = root
		}
		for _, entity := range change.Released {
			delete(s.holders, entity)
		}
	}
	return change, err
}

const root = "https://acme.example"

var linkFormat = rapid.SampledFrom([]testdoc.LinkFunc{testdoc.Link, testdoc.StigmemLink})

// An owner knows its whole chain, and shows any part of it that reaches back
// to the key that the registry has pinned.
type owner struct {
	keys    []testdoc.Key
	links   []testdoc.Doc
	version int
}

func (o *owner) key() testdoc.Key { return o.keys[len(o.keys)-1] }

func (o *owner) next(t *rapid.T) testdoc.Doc {
	pinned := len(o.links)
	for range rapid.IntRange(0, 3).Draw(t, "rotations") {
		next := testdoc.NewKey(fmt.Sprint("owner ", len(o.keys)))
		o.links, o.keys = append(o.links, linkFormat.Draw(t, "link format")(o.key(), next, len(o.links))), append(o.keys, next)
	}
	o.version++
	if o.version == 1 {
		pinned = len(o.links)
	}
	return issue(o.key(), o.version, o.links[rapid.IntRange(0, pinned).Draw(t, "dropped"):]...)
}

func issue(key testdoc.Key, version int, links ...testdoc.Doc) testdoc.Doc {
	return testdoc.Draft(root, key, links...).With("issued_at", testdoc.At(time.Duration(version)*time.Millisecond)).Signed(key)
}

// forgery is the best that a thief can do with every retired key, keys of its
// own under any id, and every link that was ever published.
func (o *owner) forgery(t *rapid.T) testdoc.Doc {
	stolen := append(slices.Clone(o.keys[:len(o.keys)-1]), testdoc.NewKey("thief 1"), testdoc.NewKey("thief 2"), testdoc.NewKey("thief 3"))
	anyKey := rapid.Custom(func(t *rapid.T) testdoc.Key {
		key := rapid.SampledFrom(stolen).Draw(t, "key")
		return key.Named(rapid.SampledFrom([]string{key.ID, key.ID, o.key().ID}).Draw(t, "id"))
	})
	end := rapid.IntRange(0, len(o.links)).Draw(t, "genuine links to")
	links := slices.Clone(o.links[rapid.IntRange(0, end).Draw(t, "genuine links from"):end])
	key := anyKey.Draw(t, "signer")
	if end < len(o.links) && rapid.Bool().Draw(t, "fork") {
		key = o.keys[end]
	}
	for i := range rapid.IntRange(0, 3).Draw(t, "forged links") {
		next := anyKey.Draw(t, "next")
		link := linkFormat.Draw(t, "link format")(key, next, 1000+i)
		if link["previous_public_key"] != nil && rapid.Bool().Draw(t, "names the real key") {
			link = link.With("previous_public_key", o.key().Text())
		}
		links, key = append(links, link), next
	}
	return issue(key, 50_000, links...)
}

func TestOnlyThePinnedKeyMovesAnAuthority(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s, o := newMemory(), &owner{keys: []testdoc.Key{testdoc.NewKey("owner 0")}}
		var published []testdoc.Doc
		publishNext := func(t *rapid.T) {
			published = append(published, o.next(t))
			if change, err := s.publish(t, published[len(published)-1]); err != nil || change.Repeat {
				t.Fatalf("the owner was refused: %v", err)
			}
		}
		publishNext(t)
		t.Repeat(map[string]func(*rapid.T){
			"owner": publishNext,
			"thief": func(t *rapid.T) {
				if _, err := s.publish(t, o.forgery(t)); !errors.Is(err, rotation.ErrRequired) && !errors.Is(err, rotation.ErrInvalid) {
					t.Fatalf("a forgery got %v", err)
				}
			},
			"replay": func(t *rapid.T) {
				i := rapid.IntRange(0, len(published)-1).Draw(t, "version")
				change, err := s.publish(t, published[i])
				if isCurrent := i == len(published)-1; change.Repeat != isCurrent || (err == nil) != isCurrent {
					t.Fatalf("version %d of %d got %+v, %v", i+1, len(published), change, err)
				}
			},
			"": func(t *rapid.T) {
				if pinned, _ := s.keys(root).Pinned(); pinned.ID != o.key().ID || !pinned.Public.Equal(o.key().Public()) {
					t.Fatalf("%s is pinned, want %s", pinned.ID, o.key().ID)
				}
			},
		})
	})
}

func TestEachEntityHasOneHolder(t *testing.T) {
	uris := []string{"urn:a", "urn:b", "urn:c", "urn:d", "urn:e", "urn:f"}
	rapid.Check(t, func(t *rapid.T) {
		s, version := newMemory(), 0
		claims := map[string][]string{} // the model: authority → what its current manifest names
		t.Repeat(map[string]func(*rapid.T){
			"publish": func(t *rapid.T) {
				uri, listed := rapid.SampledFrom(uris[:4]).Draw(t, "authority"), rapid.SliceOfN(rapid.SampledFrom(uris), 0, 3).Draw(t, "entities")
				named, want := append([]string{uri}, listed...), error(nil)
				for other, theirs := range claims {
					if other != uri && slices.ContainsFunc(named, func(e string) bool { return slices.Contains(theirs, e) }) {
						want = refusal.EntityConflict
					}
				}
				version++
				if _, err := s.publish(t, testdoc.Version(uri, testdoc.NewKey(uri), version, listed...)); !errors.Is(err, want) {
					t.Fatalf("got %v, want %v", err, want)
				}
				if want == nil {
					claims[uri] = named
				}
			},
			"": func(t *rapid.T) {
				want := map[string]string{}
				for uri, named := range claims {
					for _, entity := range named {
						want[entity] = uri
					}
				}
				if !reflect.DeepEqual(s.holders, want) {
					t.Fatalf("the holders are %v, want %v", s.holders, want)
				}
			},
		})
	})
}

// An auditor replays at the entry's time, so the decision must be the same at that time.
func TestDecideChecksTheEntrysTime(t *testing.T) {
	m, err := manifest.Parse(testdoc.Manifest(root, testdoc.NewKey("a")).JCS())
	if err != nil {
		t.Fatal(err)
	}
	p, err := rules.Verify(m, manifest.Policy{At: testdoc.Now})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := p.Decide(newMemory(), m.ExpiresAt()); !errors.Is(err, manifest.ErrExpired) {
		t.Errorf("got %v", err)
	}
}

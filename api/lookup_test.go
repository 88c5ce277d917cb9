package api_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/rotation"
	"github.com/fednode/fednode/tlog/proof"
)

func lookUp(n *testnode.Node, entity string) proof.Lookup {
	return must(must(proof.NewVerifier(n.Info().VKey)).Lookup(n.Get(wire.PathLookup+url.PathEscape(entity)).Body, entity))
}

func retire(n *testnode.Node, body string) testnode.Reply {
	return n.Do(http.MethodPost, wire.PathRetirements, strings.NewReader(body), "Authorization", "Bearer "+n.Token)
}

// churn makes random changes to one family of URIs, and returns the current document of each.
func churn(n *testnode.Node, family int, r *rand.Rand) map[string]testdoc.Doc {
	uris := make([]string, 6)
	for i := range uris {
		uris[i] = fmt.Sprintf("urn:%d:%d", family, i)
	}
	heads, lives := map[string]testdoc.Doc{}, map[string]int{}
	for version := range 12 {
		uri, listed := uris[r.IntN(3)], []string{uris[r.IntN(6)], uris[3+r.IntN(3)]}[:r.IntN(3)]
		key := testdoc.NewKey(fmt.Sprint(uri, "/", lives[uri]))
		held := slices.DeleteFunc(slices.Clone(uris), func(entity string) bool { return heads[entity]["entity_uri"] != uri })
		doc, next := testdoc.Version(uri, key, version, listed...), append([]string{uri}, listed...)
		var reply testnode.Reply
		switch r.IntN(6) {
		case 0:
			doc, next = testdoc.Revocation(uri, key, key), held
			reply = n.Revoke(doc)
		case 1:
			next, reply = nil, retire(n, `{"entity_uri":"`+uri+`"}`)
			if reply.Status == http.StatusOK {
				lives[uri]++
			}
		default:
			reply = n.Put(doc.JCS())
		}
		if reply.Status != http.StatusOK {
			continue
		}
		for _, entity := range held {
			delete(heads, entity)
		}
		for _, entity := range next {
			heads[entity] = doc
		}
	}
	return heads
}

func TestTheLoggedRootIsThatOfANaiveTree(t *testing.T) {
	n := start(t)
	want := testdoc.Index{}.Set(decode[testdoc.Doc](t, n.Get(wire.PathNodeManifest)), n.URL)
	families := make([]map[string]testdoc.Doc, 40)
	var writers sync.WaitGroup
	for i := range families {
		writers.Go(func() { families[i] = churn(n, i, rand.New(rand.NewPCG(1, uint64(i)))) })
	}
	writers.Wait()
	all := map[string]testdoc.Doc{}
	for _, family := range families {
		maps.Copy(all, family)
	}
	for entity, doc := range all {
		want.Set(doc, entity)
	}
	size := n.Size()
	if got := lookUp(n, acme).Root; got.Entry.Root != want.Root() || got.Index != size-1 || got.Entry.Size != size-1 || len(want) < 60 {
		t.Errorf("the root of %d entities is %+v", len(want), got)
	}

	// A start builds the same tree, and an idle node logs nothing.
	must(0, n.Stop())
	n = testnode.StartIn(t, n.Dir)
	for entity, doc := range all {
		if l := lookUp(n, entity); (l.Manifest == nil) != (doc["type"] != nil) || l.Root.Entry.Root != want.Root() || n.Size() != size {
			t.Fatalf("after a restart, %s has %+v", entity, l)
		}
	}
}

func TestALookupShowsTheWriteBeforeIt(t *testing.T) {
	n := start(t)
	if r := n.Get(wire.PathLookup + "urn:none"); r.Status != http.StatusOK ||
		!bytes.HasPrefix(r.Body, []byte(`{"document":null,"leaf":{"key":"`)) ||
		!bytes.Contains(r.Body, []byte(`"siblings":[],"proof":"`)) || len(decode[testdoc.Doc](t, r)) != 4 {
		t.Errorf("got %d %s", r.Status, r.Body)
	}
	var writers sync.WaitGroup
	for i := range 20 {
		writers.Go(func() {
			for version := range 5 {
				uri := fmt.Sprint("urn:", i)
				doc := testdoc.Version(uri, key, version)
				n.Publish(doc)
				if !bytes.Equal(lookUp(n, uri).Manifest.Bytes(), doc.JCS()) {
					t.Errorf("%s is not at version %d", uri, version)
				}
			}
		})
	}
	writers.Wait()
	wantProblem(t, n.Get(wire.PathLookup+"urn:a?size=x"), 400, "invalid_request", "size")
	wantProblem(t, n.Get(wire.PathLookup+"urn:a?witnessed=1"), 409, "not_witnessed_yet", "witnessed")
}

func TestAJOSEVerifierFollowsTheKeySet(t *testing.T) {
	n, next := start(t), testdoc.NewKey("next")
	accepts := func(key testdoc.Key) bool {
		signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: jose.JSONWebKey{Key: key.Private, KeyID: key.ID}}, nil))
		token := must(jose.ParseSignedCompact(must(must(signer.Sign([]byte("hello"))).CompactSerialize()), []jose.SignatureAlgorithm{jose.EdDSA}))
		_, err := token.Verify(decode[jose.JSONWebKeySet](t, n.Get(wire.PathKeys+url.PathEscape(acme))))
		return err == nil
	}
	wantProblem(t, n.Get(wire.PathKeys+url.PathEscape(acme)), 404, "not_found", "")
	for _, step := range []struct {
		do   func()
		want [2]bool
	}{
		{func() { n.Publish(testdoc.Manifest(acme, key)) }, [2]bool{true, false}},
		{func() { n.Publish(testdoc.Manifest(acme, next, testdoc.Link(key, next, 0))) }, [2]bool{false, true}},
		{func() { n.Advance(400 * testdoc.Day) }, [2]bool{}},
		{func() { n.Advance(-400 * testdoc.Day) }, [2]bool{false, true}},
		{func() { n.Revoke(testdoc.Revocation(acme, next, next)) }, [2]bool{}},
		{func() { retire(n, `{"entity_uri":"`+acme+`"}`) }, [2]bool{}},
	} {
		step.do()
		if [2]bool{accepts(key), accepts(next)} != step.want {
			t.Errorf("want %v of %s", step.want, n.Get(wire.PathKeys+url.PathEscape(acme)).Body)
		}
	}
}

func TestRevocationAndRetirementRequests(t *testing.T) {
	n := start(t)
	doc := testdoc.Manifest(acme, key)
	n.Publish(doc)
	revocation := testdoc.Revocation(acme, key, key)
	wantProblem(t, n.Revoke(revocation.With("reason", strings.Repeat("x", 64<<10))), 413, "too_large", "65536")
	wantProblem(t, n.Do(http.MethodPost, wire.PathRevocations, strings.NewReader("{")), 400, "malformed_json", "line 1")
	first := decode[wire.Logged](t, n.Revoke(revocation.With("signature", revocation.Text("signature")+"==")))
	second := decode[wire.Logged](t, n.Revoke(revocation.With("reason", "again").Signed(key)))
	if !bytes.Equal(first.Document, revocation.JCS()) || !bytes.Equal(second.Document, first.Document) || second.LogEntry != first.LogEntry {
		t.Errorf("got %+v and then %+v", first, second)
	}
	wantProblem(t, n.Get(wire.PathProof+url.PathEscape(acme)), 404, "revoked", "revoked")
	listed := func() []wire.Listing {
		return decode[wire.Manifests](t, n.Get(wire.PathManifests+"?prefix=https")).Manifests
	}
	if got := listed(); len(got) != 1 || got[0].Status != "revoked" || got[0].SHA256 != doc.Hash() {
		t.Errorf("listed %+v", got)
	}

	wantProblem(t, retire(n, `{}`), 400, "invalid_request", "entity_uri")
	wantProblem(t, retire(n, `{"entity_uri":"`+acme+`","manifest_sha256":"`+revocation.Hash()+`"}`), 409, "stale_manifest", "manifest_sha256")
	wantProblem(t, retire(n, `{"entity_uri":"https://acme"}`), 404, "not_found", "entity_uri")
	decode[wire.Logged](t, retire(n, `{"entity_uri":"`+acme+`","manifest_sha256":"`+doc.Hash()+`"}`))
	if len(listed()) != 0 {
		t.Errorf("listed %+v", listed())
	}
}

func TestTheNodeKeepsItsOwnKey(t *testing.T) {
	n := start(t)
	id := must(n.Identity(t.Context()))
	old := testdoc.Key{ID: id.Manifest.Key().ID, Private: must(keyfile.Read(n.Dir + "/keys/identity-" + id.Manifest.Key().ID + ".key"))}
	wantProblem(t, n.Revoke(testdoc.Revocation(n.URL, old, old)), 403, "forbidden", "node rotate")
	wantProblem(t, retire(n, `{"entity_uri":"`+n.URL+`"}`), 400, "invalid_request", "own id")

	must(n.Rotate(t.Context()))
	current := must(n.Manifest(t.Context())).Key()
	signer := must(keyfile.Read(n.Dir + "/keys/identity-" + current.ID + ".key"))
	decode[wire.Logged](t, n.Revoke(testdoc.Revocation(n.URL, old, testdoc.Key{Private: signer})))
	must(0, n.Stop())
	if got := must(testnode.StartIn(t, n.Dir).Manifest(t.Context())).Key(); !got.Equal(rotation.NewKey(keyfile.Public(signer))) {
		t.Errorf("the node's key is %s", got.ID)
	}
}

// BenchmarkLookupSize measures replies, without their documents, from a node that
// has a million entities in a third as many manifests.
func BenchmarkLookupSize(b *testing.B) {
	const manifests, writers, asked = 333_334, 2000, 100_000
	n := testnode.Start(b)
	var publishing sync.WaitGroup
	for first := range writers {
		publishing.Go(func() {
			for i := first; i < manifests; i += writers {
				uri := fmt.Sprint("urn:", i)
				must(n.Registry().Publish(b.Context(), must(manifest.Parse(testdoc.Version(uri, key, 0, uri+":a", uri+":b").JCS()))))
			}
		})
	}
	publishing.Wait()
	var sizes []int
	for b.Loop() {
		for i := range asked {
			var reply wire.Lookup
			body := n.Get(fmt.Sprint(wire.PathLookup, "urn:", i)).Body
			must(0, json.Unmarshal(body, &reply))
			sizes = append(sizes, len(body)-len(reply.Document))
		}
	}
	slices.Sort(sizes)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(sizes[len(sizes)/2]), "median-bytes")
	b.ReportMetric(float64(sizes[len(sizes)-1]), "largest-bytes")
}

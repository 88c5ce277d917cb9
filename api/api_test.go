package api_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	cosignature "github.com/transparency-dev/formats/note"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/proof"
)

// The vectors cover the refusals of manifests, over HTTP too.

const acme, agent = "https://acme.example", "https://acme.example/agent"

var key = testdoc.NewKey("acme")

func start(t *testing.T) *testnode.Node {
	t.Parallel()
	return testnode.Start(t)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func decode[T any](t *testing.T, r testnode.Reply) (message T) {
	t.Helper()
	if err := json.Unmarshal(r.Body, &message); err != nil || r.Status/100 != 2 {
		t.Fatalf("got %d %s: %v", r.Status, r.Body, err)
	}
	return message
}

func wantProblem(t *testing.T, r testnode.Reply, status int, code, detail string) {
	t.Helper()
	var p wire.Problem
	if json.Unmarshal(r.Body, &p) != nil || r.Status != status || p.Status != status || p.Code != code || p.Title == "" ||
		!strings.Contains(p.Detail, detail) || r.Header.Get("Content-Type") != "application/problem+json" ||
		r.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("got %d %v %s\nwant %d %s with %q", r.Status, r.Header, r.Body, status, code, detail)
	}
}

func TestPublishAndResolve(t *testing.T) {
	n := start(t)
	doc := testdoc.Draft(acme, key).With("entities", []string{agent}).
		With("issued_at", "2030-06-01T13:00:00.50+02:00").With("x", "<&>\u2028").Signed(key)
	m, verifier := must(manifest.Parse(doc.JCS())), must(proof.NewVerifier(n.Info().VKey))

	for range 2 {
		reply := decode[wire.Published](t, n.Put(doc.JCS()))
		want := wire.LogEntry{LogID: reply.LogEntry.LogID, LogIndex: 2, LeafHash: doc.Hash(), IntegratedTime: testdoc.Now.Unix()}
		if reply.EntityURI != acme || reply.KeyID != key.ID ||
			string(reply.IssuedAt) != `"2030-06-01T13:00:00.50+02:00"` || reply.LogEntry != want {
			t.Errorf("got %+v", reply)
		}
		if in, err := verifier.Manifest([]byte(reply.Proof), m); err != nil || in.Index != 2 || n.Events() != 2 {
			t.Errorf("the proof is of entry %d: %v", in.Index, err)
		}
		n.Advance(testdoc.Day)
	}

	etag := `"` + doc.Hash() + `"`
	for _, entity := range []string{acme, agent} {
		path := "/v1/federation/manifest/" + url.PathEscape(entity)
		if r := n.Get(path); !bytes.Equal(r.Body, doc.JCS()) || r.Header.Get("ETag") != etag ||
			r.Header.Get("X-Content-Type-Options") != "nosniff" {
			t.Errorf("got %v %s", r.Header, r.Body)
		}
		if r := n.Do("GET", path, nil, "If-None-Match", `"other", W/`+etag); r.Status != http.StatusNotModified {
			t.Errorf("a conditional request got %d", r.Status)
		}
		if r := n.Do("HEAD", path, nil); r.Status != http.StatusOK || r.Header.Get("ETag") != etag {
			t.Errorf("HEAD got %d", r.Status)
		}
		proven := decode[wire.Proven](t, n.Get("/v1/federation/proof/"+url.PathEscape(entity)))
		if _, err := verifier.Manifest([]byte(proven.Proof), m); err != nil || !bytes.Equal(proven.Manifest, doc.JCS()) {
			t.Errorf("got %s, %v", proven.Manifest, err)
		}
	}
}

func TestExpiryFreesNothing(t *testing.T) {
	n := start(t)
	n.Publish(testdoc.Version(acme, key, 0, agent))
	n.Advance(365 * testdoc.Day)
	for _, route := range []string{"manifest", "proof"} {
		wantProblem(t, n.Get("/v1/federation/"+route+"/"+url.PathEscape(agent)), 404, "expired", "2031-06-01T12:00:00Z")
	}
	fresh := func(root string, key testdoc.Key) []byte {
		return testdoc.Draft(root, key).With("issued_at", testdoc.At(365*testdoc.Day)).
			With("expires_at", testdoc.At(400*testdoc.Day)).Signed(key).JCS()
	}
	stranger := testdoc.NewKey("stranger")
	wantProblem(t, n.Put(fresh(acme, stranger)), 409, "rotation_required", "rotation_events")
	wantProblem(t, n.Put(fresh(agent, stranger)), 409, "entity_conflict", "entity_uri")
	got := decode[wire.Manifests](t, n.Get("/v1/federation/manifests?prefix=https")).Manifests
	if len(got) != 1 || got[0].Status != "expired" {
		t.Errorf("listed %+v", got)
	}
	if got := decode[wire.History](t, n.Get("/v1/federation/history/"+url.PathEscape(agent))); len(got.Events) != 1 {
		t.Errorf("the history has %d events", len(got.Events))
	}
	decode[wire.Published](t, n.Put(fresh(acme, key)))
}

func TestSizeLimit(t *testing.T) {
	n := start(t)
	doc := testdoc.Manifest(acme, key).JCS()
	atLimit := slices.Concat(doc, bytes.Repeat([]byte(" "), 1<<20-len(doc)))
	wantProblem(t, n.Put(append(atLimit, ' ')), 413, "too_large", "1048576")
	chunked := io.MultiReader(bytes.NewReader(atLimit), strings.NewReader(" "))
	wantProblem(t, n.Do("PUT", "/v1/federation/manifest", chunked, "Authorization", "Bearer "+n.Token), 413, "too_large", "1048576")
	decode[wire.Published](t, n.Put(atLimit))
}

func TestTokens(t *testing.T) {
	n := start(t)
	as := func(token, method, path, body string) testnode.Reply {
		return n.Do(method, path, strings.NewReader(body), "Authorization", token)
	}
	admin, doc := "bearer "+n.Token, string(testdoc.Manifest(acme, key).JCS())
	created := decode[client.Token](t, as(admin, "POST", "/v1/admin/tokens", `{"name":"builds","right":"publish"}`))
	publisher := "Bearer " + created.Secret

	for _, route := range []string{
		"PUT /v1/federation/manifest", "POST /v1/admin/tokens", "GET /v1/admin/tokens", "DELETE /v1/admin/tokens/" + created.ID,
		"POST /v1/admin/node/rotate", "POST /v1/admin/retirements",
	} {
		method, path, _ := strings.Cut(route, " ")
		for _, token := range []string{"", "Bearer", "Bearer nonsense", "Basic " + n.Token, n.Token} {
			r := as(token, method, path, doc)
			wantProblem(t, r, 401, "unauthenticated", "Authorization")
			if r.Header.Get("WWW-Authenticate") != "Bearer" {
				t.Errorf("%s: no challenge", route)
			}
		}
		if method != http.MethodPut {
			wantProblem(t, as(publisher, method, path, "{}"), 403, "forbidden", `"admin"`)
		}
	}
	if n.Events() != 1 {
		t.Errorf("refused requests logged %d entries", n.Events()-1)
	}
	decode[wire.Published](t, as(publisher, "PUT", "/v1/federation/manifest", doc))

	decode[client.Token](t, as(admin, "DELETE", "/v1/admin/tokens/"+created.ID, ""))
	wantProblem(t, as(publisher, "PUT", "/v1/federation/manifest", doc), 401, "unauthenticated", "revoked")
	list := as(admin, "GET", "/v1/admin/tokens", "")
	if bytes.Count(list.Body, []byte("revoked_at")) != 1 || len(decode[wire.Tokens[client.Token]](t, list).Tokens) != 2 ||
		bytes.Contains(list.Body, []byte("fednode_")) {
		t.Errorf("listed %s", list.Body)
	}

	wantProblem(t, as(admin, "DELETE", "/v1/admin/tokens/none", ""), 404, "not_found", "id")
	wantProblem(t, as(admin, "POST", "/v1/admin/tokens", `{"name":`), 400, "malformed_json", "line 1")
	wantProblem(t, as(admin, "POST", "/v1/admin/tokens", `{"name":7}`), 400, "invalid_request", "/name")
	wantProblem(t, as(admin, "POST", "/v1/admin/tokens", `{"name":"a\nb","right":"admin"}`), 400, "invalid_request", "name")
	wantProblem(t, as(admin, "POST", "/v1/admin/tokens", `{"name":"a"}`), 400, "invalid_request", "right")
}

func TestNodeDescribesItself(t *testing.T) {
	n := start(t)
	before := decode[wire.Node](t, n.Get("/.well-known/stigmem"))
	if before.ID != n.URL || before.URL != n.URL || before.Log.URL != n.URL+"/log" ||
		before.Log.Origin != strings.TrimPrefix(before.Log.URL, "http://") {
		t.Errorf("got %+v", before)
	}
	must(must(proof.NewVerifier(before.Log.VKey)).Checkpoint(n.Get("/log/checkpoint").Body))
	must(cosignature.NewVerifierForCosignatureV1(before.Log.WitnessVKey))

	rotated := decode[wire.Proven](t, n.Do("POST", "/v1/admin/node/rotate", nil, "Authorization", "Bearer "+n.Token))
	after, own := decode[wire.Node](t, n.Get("/.well-known/stigmem")), n.Get("/.well-known/stigmem-manifest.json")
	doc := decode[testdoc.Doc](t, own)
	link := doc["rotation_events"].([]any)[0].(map[string]any)
	if !bytes.Equal(own.Body, rotated.Manifest) || doc["manifest_version"] != nil || after.Log != before.Log ||
		link["previous_public_key"] != before.PublicKey || link["new_public_key"] != after.PublicKey {
		t.Errorf("after a rotation: %+v and %s", after, own.Body)
	}
	must(must(manifest.Parse(own.Body)).Verify(manifest.Policy{At: n.Now()}))
}

func TestPaging(t *testing.T) {
	n := start(t)
	other := testdoc.NewKey("other")
	position := map[uint64]int{}
	for i, doc := range []testdoc.Doc{
		testdoc.Version(acme, key, 0), testdoc.Version(acme, key, 1, agent), testdoc.Version(acme, key, 2, agent), testdoc.Version(acme, key, 3),
		testdoc.Version(acme, key, 4), testdoc.Version(acme+"/b&c", other, 0, agent),
		testdoc.Version(acme+"/a", other, 0), testdoc.Version("urn:z", other, 0),
	} {
		position[decode[wire.Published](t, n.Put(doc.JCS())).LogEntry.LogIndex] = i + 1
	}

	var pages []string
	for next := new(uint64(0)); next != nil; {
		page := decode[wire.History](t, n.Get(fmt.Sprintf("/v1/federation/history/%s?limit=3&from=%d", url.PathEscape(agent), *next)))
		for _, e := range page.Events {
			pages = append(pages, fmt.Sprint(position[e.Index]))
		}
		pages, next = append(pages, "|"), page.Next
	}
	for next := new(""); next != nil; {
		page := decode[wire.Manifests](t, n.Get("/v1/federation/manifests?limit=2&"+url.Values{"prefix": {acme}, "from": {*next}}.Encode()))
		for _, l := range page.Manifests {
			pages = append(pages, fmt.Sprint(l.EntityURI, "@", position[l.LogIndex]))
		}
		pages, next = append(pages, "|"), page.Next
	}
	const want = "2 3 4 | 6 | https://acme.example@5 https://acme.example/a@7 | https://acme.example/b&c@6 |"
	if got := strings.Join(pages, " "); got != want {
		t.Errorf("got %s", got)
	}
	if r := n.Get("/v1/federation/manifests?prefix=none"); string(r.Body) != `{"manifests":[],"next":null}` {
		t.Errorf("got %s", r.Body)
	}
}

func TestBadRequests(t *testing.T) {
	n := start(t)
	for path, member := range map[string]string{
		"/v1/federation/manifests?limit=0":     "limit",
		"/v1/federation/manifests?prefix=%zz":  "query",
		"/v1/federation/history/urn:a?from=-1": "from",
		"/v1/log/events?wait=soon":             "wait",
		"/v1/log/proof/first":                  "index",
		"/v1/log/documents/ABC":                "sha256",
		"/v1/log/consistency?from=1":           "to",
		"/v1/log/consistency?from=1&to=0":      "from",
		"/v1/log/consistency?from=1&to=3":      "to",
	} {
		wantProblem(t, n.Get(path), 400, "invalid_request", member)
	}
	for _, path := range []string{
		"/nothing", "/v1/federation/manifest/urn:a", "/v1/federation/manifest/", "/v1/federation/manifest/%FF%00", "/v1/federation/history/urn:a",
		"/v1/log/proof/2", "/v1/log/documents/" + strings.Repeat("0", 64),
		"/log/", "/log/.state/treeState", "/log/tile/", "/log/tile/../.state/treeState", "/log/tile/..%2F..%2Fadmin.token",
		"/log/tile/0/000", "/log/tile/entries/000",
	} {
		wantProblem(t, n.Get(path), 404, "not_found", "")
	}
	wantProblem(t, n.Do("POST", "/v1/federation/manifest", nil), 405, "method_not_allowed", "PUT")
}

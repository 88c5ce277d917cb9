package status_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest/universal/status"
)

// An endpoint answers every status request alike, and notes each.
type endpoint struct {
	*httptest.Server
	mu     sync.Mutex
	code   int
	body   testdoc.Doc
	others []testdoc.Doc
	asked  []string
}

func serve(t *testing.T, state, cursor string) *endpoint {
	e := new(endpoint)
	e.set(http.StatusOK, state, cursor)
	e.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		e.mu.Lock()
		defer e.mu.Unlock()
		if r.URL.Path == "/.well-known/um-resolvers" {
			w.Write(testdoc.Doc{"resolvers": e.others}.JCS())
			return
		}
		tag := r.Header.Get("If-None-Match")
		e.asked = append(e.asked, tag)
		if tag == fmt.Sprintf("%q", e.body["cursor"]) && e.code == http.StatusOK {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.WriteHeader(e.code)
		w.Write(e.body.JCS())
	}))
	t.Cleanup(e.Close)
	return e
}

func (e *endpoint) set(code int, state, cursor string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.code, e.body = code, testdoc.Doc{"manifestId": id, "status": state, "updatedAt": testdoc.At(0), "cursor": cursor, "nextCheck": "PT10M"}
}

func (e *endpoint) requests() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	defer func() { e.asked = nil }()
	return fmt.Sprintf("%q", e.asked)
}

func (e *endpoint) client(now *time.Time, resolvers ...string) *status.Client {
	transport := e.Client().Transport
	return must(status.NewClient(status.Config{
		Resolvers: resolvers, Trusted: transport, Transport: transport, Now: func() time.Time { return *now },
	}))
}

func query(ref, cursor string) status.Query {
	return status.Query{ID: id, Key: holder.Public(), Ref: ref, Cursor: cursor}
}

func TestEachFailureHasItsReason(t *testing.T) {
	e, now := serve(t, "active", "v1"), testdoc.Now
	sound := e.body
	for _, c := range []struct {
		code int
		body testdoc.Doc
		want string
	}{
		{404, sound, "endpoint-unknown-manifest"},
		{503, sound, "endpoint-unavailable"},
		{500, sound, "endpoint-error-500"},
		{403, sound, "endpoint-error-403"},
		{304, nil, "endpoint-error-304"},
		{200, sound.With("manifestId", "urn:uuid:2"), "endpoint-invalid-response"},
		{200, sound.With("status", "fine"), "endpoint-invalid-response"},
		{200, sound.Without("updatedAt"), "endpoint-invalid-response"},
		{
			200, sound.With("status", "revoked").
				With("statement", json.RawMessage(must(status.Sign(id, other.Private, status.Revoked, now)).Bytes())),
			"endpoint-unknown-manifest",
		},
	} {
		e.mu.Lock()
		e.code, e.body = c.code, c.body
		e.mu.Unlock()
		if got := e.client(&now).Status(t.Context(), query(e.URL, "")); got.State != "" || got.Reason != "um:reason:status:"+c.want {
			t.Errorf("%d %s: got %+v", c.code, c.body.JCS(), got)
		}
	}

	e.requests()
	plain := httptest.NewServer(e.Config.Handler)
	defer plain.Close()
	for _, got := range []status.Answer{
		e.client(&now).Status(t.Context(), query(plain.URL, "")),
		must(status.NewClient(status.Config{})).Status(t.Context(), query(e.URL, "")),
	} {
		if asked := e.requests(); got.Reason != "um:reason:status:endpoint-unavailable" || asked != "[]" {
			t.Errorf("plain HTTP, or a private address: got %+v after %s", got, asked)
		}
	}
	if _, err := status.NewClient(status.Config{Resolvers: []string{plain.URL}}); err == nil {
		t.Error("a resolver on plain HTTP was taken")
	}
}

func TestAnAnswerIsKeptUntilNextCheckOrANewerFloor(t *testing.T) {
	e, now := serve(t, "active", "v9"), testdoc.Now
	c := e.client(&now)
	expect := func(after time.Duration, floor string, want status.Answer, requests string) {
		t.Helper()
		now = now.Add(after)
		got := c.Status(t.Context(), query(e.URL, floor))
		if asked := e.requests(); got.State != want.State || got.Reason != want.Reason || asked != requests {
			t.Errorf("got %+v after %s, want %+v after %s", got, asked, want, requests)
		}
	}
	active, stale := status.Answer{State: status.Active}, status.Answer{Reason: status.ReasonStale}
	expect(0, "", active, `[""]`)
	expect(9*time.Minute, "v9", active, `[]`)
	expect(time.Minute, "", active, `["\"v9\""]`)
	expect(0, "v10", stale, `[""]`)

	e.set(http.StatusOK, "suspended", "v11")
	expect(0, "", active, `[]`)
	expect(0, "v10", status.Answer{State: status.Suspended}, `[""]`)
	expect(0, "v10", status.Answer{State: status.Suspended}, `[]`)
	e.set(http.StatusOK, "active", "v10")
	expect(time.Hour, "", stale, `["\"v11\""]`)
	expect(0, "v2", stale, `[""]`)

	e.set(http.StatusOK, "revoked", "v12")
	expect(time.Hour, "", status.Answer{State: status.Revoked}, `["\"v11\""]`)
	e.set(http.StatusOK, "active", "v13")
	expect(1000*time.Hour, "v13", status.Answer{State: status.Revoked}, `[]`)
}

func TestTheCacheIsBounded(t *testing.T) {
	e, now := serve(t, "active", "v1"), testdoc.Now
	c := status.WithCache(e.client(&now), 2)
	for _, path := range []string{"/1", "/2", "/2", "/3", "/1"} {
		c.Status(t.Context(), query(e.URL+path, ""))
	}
	if asked := e.requests(); asked != `["" "" "" ""]` {
		t.Errorf("the requests were %s", asked)
	}
}

func TestAResolverThatIsDownIsStoodInForByThoseItListed(t *testing.T) {
	first, second, now := serve(t, "active", "1"), serve(t, "suspended", "2"), testdoc.Now
	first.others = []testdoc.Doc{{"url": first.URL}, {"url": second.URL}}
	c := first.client(&now, first.URL)
	if got := c.Status(t.Context(), query("", "")); got.State != status.Active || second.requests() != "[]" {
		t.Errorf("while it is up: %+v", got)
	}
	first.Close()
	now = now.Add(time.Hour)
	if got := c.Status(t.Context(), query("", "")); got != (status.Answer{State: status.Suspended}) {
		t.Errorf("once it is down: %+v", got)
	}
	second.set(http.StatusNotFound, "", "")
	now = now.Add(time.Hour)
	if got := c.Status(t.Context(), query("", "")); got.Reason != status.ReasonUnavailable {
		t.Errorf("when the other knows nothing: %+v", got)
	}
}

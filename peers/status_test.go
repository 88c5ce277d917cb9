package peers_test

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/client/umclient"
	"github.com/fednode/fednode/internal/fetch"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest/universal"
	"github.com/fednode/fednode/manifest/universal/status"
)

const manifestID = "urn:uuid:5d3a"

func (s *site) setStatus(signer testdoc.Key, state status.State, seconds int) {
	at := testdoc.Now.Add(time.Duration(seconds) * time.Second)
	must(s.admin().SetStatus(s.t.Context(), must(status.Sign(manifestID, signer.Private, state, at))))
}

func (s *site) awaitState(signer testdoc.Key, want status.State) {
	s.t.Helper()
	testwait.Eventually(s.t, "the status is "+string(want), func() bool {
		return s.Registry().Status(s.t.Context(), status.Query{ID: manifestID, Key: signer.Public()}).State == want
	})
}

// behindTLS returns an HTTPS URL that leads to the site.
func (s *site) behindTLS() *httptest.Server {
	server := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(must(url.Parse(s.URL))))
	s.t.Cleanup(server.Close)
	return server
}

func TestASplitFederationGivesTheStrictestAnswerAndHeals(t *testing.T) {
	t.Parallel()
	a, b, c, thief := start(t), start(t), start(t), testdoc.NewKey("thief")
	join(a, b)
	a.setStatus(k0, status.Active, 0)
	b.awaitState(k0, status.Active)

	// The holder revokes at a node that is cut off from the others, while a thief of its key
	// and another holder each set a status at a node that they can reach.
	c.setStatus(k0, status.Revoked, 1)
	b.setStatus(k0, status.Suspended, 2)
	a.setStatus(k0, status.Active, 3)
	a.setStatus(thief, status.Suspended, 4)
	b.awaitState(thief, status.Suspended)
	b.awaitState(k0, status.Active)

	near, far := a.behindTLS(), c.behindTLS()
	transport := fetch.Transport(&tls.Config{RootCAs: near.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs})
	signed := must(must(universal.ParseDraft(testdoc.Doc{"@id": manifestID}.JCS())).Sign(universal.Terms{
		Signer: universal.Signer{Key: k0.Private}, Now: testdoc.Now, StatusRef: near.URL + routes.PathUMStatus + manifestID,
	}))
	expect := func(want universal.Status, disagree bool, resolvers ...string) {
		t.Helper()
		evaluator := universal.Evaluator{
			Now: a.Now, Status: must(status.NewClient(status.Config{Resolvers: resolvers, Trusted: transport, Transport: transport})),
		}
		r := evaluator.Evaluate(t.Context(), signed, universal.Context{}).Receipt
		warned := slices.ContainsFunc(r.Warnings, func(w universal.Warning) bool { return w.Code == "um:reason:status:federation-inconsistent" })
		if r.RevocationStatus != want || warned != disagree {
			t.Errorf("asking %v: %+v", resolvers, r)
		}
	}
	expect(universal.Active, false)
	for named, want := range map[int]universal.Outcome{0: universal.Rejected, 1: universal.Accepted} {
		resolvers := must(status.NewClient(status.Config{Resolvers: []string{near.URL}[:named], Trusted: transport, Transport: transport}))
		strict := &universal.Evaluator{Now: a.Now, Status: resolvers}
		r := strict.Evaluate(t.Context(), signed, universal.Context{RequireActiveStatus: true}).Receipt
		if r.Outcome != want || r.RevocationByStatusRef != (named == 0) {
			t.Errorf("with %d resolvers of the verifier's choice: %+v", named, r)
		}
	}
	expect(universal.Revoked, true, far.URL)

	join(b, c)
	for _, s := range []*site{a, b, c} {
		s.awaitState(k0, status.Revoked)
		s.awaitState(thief, status.Suspended)
	}
	expect(universal.Revoked, false, far.URL)
	near.Close()
	expect(universal.Unchecked, false)
	expect(universal.Revoked, false, far.URL)
	for _, s := range []*site{a, b, c} {
		s.audit()
		for _, c := range s.conflicts() {
			if c.Code != "not_allowed" { // as the far node's own manifest is
				t.Errorf("%s has a conflict: %s", s.id(), c.Detail)
			}
		}
	}
}

func TestResolversAreTheNodeAndItsActivePeers(t *testing.T) {
	t.Parallel()
	a, b, unanswered := start(t), start(t), start(t)
	join(a, b)
	a.add(unanswered)
	must(b.admin().RotateNodeKey(t.Context()))
	a.catchUp(b)
	got := decode[routes.Resolvers](a.Get(routes.PathResolvers).Body)
	for i, s := range []*site{a, b} {
		url := s.Info().URL
		want := routes.Resolver{
			DID:    must(must(umclient.New(client.Config{URL: s.url, Now: s.Now})).DID(t.Context())),
			NodeID: s.id(), URL: url, StatusEndpoint: url + "/v1/um/status/",
		}
		if len(got.Resolvers) != 2 || got.Resolvers[i] != want || got.DID != got.Resolvers[0].DID {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

// BenchmarkStatusPropagation is [BenchmarkPropagation] for a status.
func BenchmarkStatusPropagation(b *testing.B) {
	timePropagation(b, func(source, peer *testnode.Node, n int) (arrived func() bool) {
		id := fmt.Sprint("urn:", n)
		must(source.Registry().SetStatus(b.Context(), must(status.Sign(id, k0.Private, status.Revoked, testdoc.Now))))
		return func() bool { return peer.Get(status.Ref("", id, k0.Public())).Status == http.StatusOK }
	})
}

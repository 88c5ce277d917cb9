package peers_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testwait"
	routes "github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/entry"
)

func declaration(nodeID, url string, key testdoc.Key) testdoc.Doc {
	d := testdoc.Doc{
		"allowed_scopes": []string{"public"}, "federation_pubkey": key.Text(), "node_id": nodeID, "node_url": url, "signed_at": testdoc.At(0),
	}
	return d.With("declaration_sig", d.Signed(key).Text("signature"))
}

// A stigmem stands in for a Stigmem node that demands an API key.
type stigmem struct {
	url string

	mu         sync.Mutex
	registered testdoc.Doc
	status     string
	requests   []string
	// beforeReply, if set, runs while a request is in flight.
	beforeReply func()
}

const stigmemID, stigmemKey = "stigmem:node:1", "an-api-key"

func startStigmem(t *testing.T, manifests ...testdoc.Doc) *stigmem {
	s := &stigmem{status: "pending_approval"}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.requests = append(s.requests, r.URL.Path)
		if s.beforeReply != nil {
			s.beforeReply()
		}
		status, reply := s.answer(r, manifests)
		w.WriteHeader(status)
		w.Write(must(json.Marshal(reply)))
	}))
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

func (s *stigmem) answer(r *http.Request, manifests []testdoc.Doc) (int, testdoc.Doc) {
	switch {
	case r.URL.Path == routes.PathNode:
		return 200, testdoc.Doc{
			"node_id": stigmemID, "node_url": s.url, "federation_pubkey": k0.Text(), "federation_endpoints": testdoc.Doc{"push": nil},
		}
	case r.Header.Get("Authorization") != "Bearer "+stigmemKey:
		return 401, testdoc.Doc{"detail": "an API key is required"}
	case r.Method == http.MethodPost && s.registered != nil:
		return 409, testdoc.Doc{"detail": "peer already registered"}
	case r.Method == http.MethodPost:
		s.registered = decode[testdoc.Doc](must(io.ReadAll(r.Body)))
		return 201, testdoc.Doc{"peer_id": "1", "status": s.status, "verified_at": nil}
	case r.URL.Path == routes.PathPeers:
		return 200, testdoc.Doc{"peers": []testdoc.Doc{
			{"node_id": "urn:other", "status": "active"},
			{"node_id": s.registered["node_id"], "status": s.status},
		}}
	}
	for _, m := range manifests {
		if r.URL.Path == routes.PathManifest+m.Text("entity_uri") {
			return 200, m.With("log_entry", testdoc.Doc{"log_index": 3})
		}
	}
	return 404, testdoc.Doc{"detail": "manifest not found or expired"}
}

func TestRegisteringWithAStigmemNode(t *testing.T) {
	t.Parallel()
	named, unnamed := testdoc.Manifest("urn:s:named", k1), testdoc.Manifest("urn:s:unnamed", k1)
	expired := testdoc.Draft("urn:s:expired", k1).With("expires_at", testdoc.At(-1)).Signed(k1)
	a, s, ctx := start(t), startStigmem(t, named, unnamed, expired, testdoc.Manifest("urn:outside", k1)), t.Context()
	request := client.PeerRequest{URL: s.url, Fingerprint: edkey.Fingerprint(k0.Public()), Allow: []string{"urn:s"}}
	if p := must(a.admin().AddPeer(ctx, request)); !p.Unlogged || p.Status != client.PeerPendingRemote ||
		!strings.Contains(p.LastError.Detail, "an API key is required") {
		t.Errorf("without a key: %+v", p)
	}
	request.Token = stigmemKey
	p := must(a.admin().AddPeer(ctx, request))
	if _, err := a.admin().PullManifest(ctx, p.ID, "urn:s:named", stigmemKey); p.Status != client.PeerPendingRemote ||
		p.LastError != nil || err == nil {
		t.Errorf("before its approval: %+v, %v", p, err)
	}

	s.mu.Lock()
	own := must(a.Manifest(ctx)).Key().Public
	signature := must(base64.RawURLEncoding.DecodeString(s.registered.Text("declaration_sig")))
	if !ed25519.Verify(own, s.registered.Without("declaration_sig").JCS(), signature) ||
		len(s.registered) != 6 || s.registered["node_url"] != a.url {
		t.Errorf("the declaration is %v", s.registered)
	}
	s.status = "active"
	s.mu.Unlock()
	testwait.Eventually(t, "it is active", func() bool { return a.Peers.List()[0].Status == client.PeerActive })

	for entity, want := range map[string]error{
		"urn:s:named": nil, "urn:s:expired": refusal.Expired, "urn:outside": refusal.NotAllowed, "urn:s:none": refusal.PeerRefused,
	} {
		r, err := a.admin().PullManifest(ctx, p.ID, entity, stigmemKey)
		if !errors.Is(err, want) || err == nil && r.Inclusion.Entry.Via != stigmemID {
			t.Errorf("%s: got %v, want %v", entity, err, want)
		}
	}
	if a.serves("urn:s:named") != named.Hash() || a.serves("urn:s:unnamed") != "not_found" ||
		len(a.entries(entry.PeerAdmitted)) != 1 || len(a.conflicts()) != 2 {
		t.Errorf("the log has %d entries, and the conflicts are %+v", a.Size(), a.conflicts())
	}
	if stored := fmt.Sprint(must(a.Store().Peers(ctx))); strings.Contains(stored, stigmemKey) {
		t.Errorf("the API key is stored: %s", stored)
	}
}

func TestAStigmemNodeRegisters(t *testing.T) {
	t.Parallel()
	a, s := start(t), startStigmem(t)
	genuine := declaration(stigmemID, s.url, k0)
	for _, tc := range []struct {
		body testdoc.Doc
		code string
	}{
		{genuine.With("node_url", "https://elsewhere.example"), "signature_invalid"},
		{genuine.Without("signed_at"), "invalid_request"},
		{declaration(stigmemID, "file:///x", k0), "invalid_request"},
		{declaration(a.id(), s.url, k0), "invalid_request"},
		{declaration(stigmemID, s.url, k1), ""}, // a squatter is first, and blocks nobody
		{genuine, ""},
		{genuine, "already_registered"},
	} {
		if r := a.post(routes.PathPeers, tc.body.JCS()); r.Code() != tc.code {
			t.Errorf("%v: got %d %s", tc.body, r.Status, r.Body)
		}
	}
	if a.Events() != 1 {
		t.Error("an unapproved caller was logged")
	}
	p := must(a.admin().ApprovePeer(t.Context(), a.Peers.List()[1].ID, edkey.Fingerprint(k0.Public()), nil))
	a.restart()
	if all := a.Peers.List(); p.Status != client.PeerActive || len(all) != 1 || !all[0].Unlogged || len(a.entries(entry.PeerAdmitted)) != 1 {
		t.Errorf("the peers are %+v", all)
	}
	if _, err := a.admin().PullManifest(t.Context(), p.ID, "urn:s", ""); !errors.Is(err, refusal.FetchRefused) {
		t.Errorf("a declared URL: %v", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.requests != nil {
		t.Errorf("the node asked for %v", s.requests)
	}
}

func TestAFednodeCannotBePassedOffAsUnlogged(t *testing.T) {
	t.Parallel()
	a, b, c := start(t), start(t), start(t)
	c.add(b)
	shownToAnyone := decode[struct{ Declaration testdoc.Doc }](lastAnswered(b.wire, routes.PathHello).reply).Declaration
	if r := a.post(routes.PathPeers, shownToAnyone.JCS()); r.Code() != "invalid_request" {
		t.Errorf("the declaration of a handshake: %d %s", r.Status, r.Body)
	}

	// The one that it gives a Stigmem node can be, until it calls itself.
	own := testdoc.Key{Private: must(b.Identity(t.Context())).Key.(ed25519.PrivateKey)}
	a.post(routes.PathPeers, declaration(b.id(), "https://former.example", own).JCS())
	must(a.admin().ApprovePeer(t.Context(), a.peer(b).ID, b.fingerprint(), nil))
	b.add(a)
	if p := a.peer(b); p.Unlogged || p.URL != b.url || p.VKey != b.Info().VKey || p.Status == client.PeerActive {
		t.Errorf("got %+v", p)
	}
}

func TestTheWaitingListIsBounded(t *testing.T) {
	t.Parallel()
	a, b := start(t), start(t)
	register := func(i int) string {
		return a.post(routes.PathPeers, declaration(fmt.Sprint("urn:caller:", i), "https://caller.example", k0).JCS()).Code()
	}
	for i := range 105 {
		if code := register(i); (code == "waiting_list_full") != (i >= 100) {
			t.Fatalf("caller %d: %q", i, code)
		}
	}
	b.add(a)
	if len(a.Peers.List()) != 100 {
		t.Errorf("%d are listed", len(a.Peers.List()))
	}
	// A full list keeps out no node that an operator wants.
	join(a, b)

	a.Advance(8 * testdoc.Day)
	if code, all := register(200), a.Peers.List(); code != "" || len(all) != 101 || all[0].NodeID != "urn:caller:1" {
		t.Errorf("after a week: %q, with %d listed", code, len(all))
	}
}

// A pull that succeeds is logged before the removal, and one that fails logs nothing.
func TestAPullThatRacesARemovalPassesTheAudit(t *testing.T) {
	t.Parallel()
	for _, removal := range []string{"during the request", "as the reply arrives", "after the pull"} {
		t.Run(removal, func(t *testing.T) {
			t.Parallel()
			a, s, ctx := start(t), startStigmem(t, testdoc.Manifest("urn:s:a", k1)), t.Context()
			s.status = "active"
			request := client.PeerRequest{URL: s.url, Fingerprint: edkey.Fingerprint(k0.Public()), Allow: []string{"urn:s"}, Token: stigmemKey}
			p := must(a.admin().AddPeer(ctx, request))

			var racers sync.WaitGroup
			remove := sync.OnceFunc(func() {
				if _, err := a.Peers.Remove(ctx, p.ID); err != nil {
					t.Error(err)
				}
			})
			s.mu.Lock()
			s.beforeReply = map[string]func(){"during the request": remove, "as the reply arrives": func() { racers.Go(remove) }}[removal]
			s.mu.Unlock()
			// This write keeps the pull waiting for a checkpoint while the removal comes.
			racers.Go(func() { a.Publish(testdoc.Manifest("urn:other", k1)) })
			err := a.Peers.Pull(ctx, p.ID, "urn:s:a", stigmemKey)
			remove()
			racers.Wait()

			isLogged := a.Get(routes.PathManifest+"urn:s:a").Status == http.StatusOK
			switch {
			case err != nil && (!errors.Is(err, refusal.InvalidRequest) || !strings.Contains(err.Error(), "is removed")):
				t.Errorf("the pull failed for another reason: %v", err)
			case isLogged != (err == nil), isLogged && removal == "during the request", !isLogged && removal == "after the pull":
				t.Errorf("the pull returned %v, and its manifest is logged: %v", err, isLogged)
			}
			a.audit()
		})
	}
}

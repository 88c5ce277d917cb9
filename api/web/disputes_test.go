//go:build browser

package web_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
)

// dispute sends a manifest that the node must refuse, which opens a dispute.
func dispute(t *testing.T, n *testnode.Node, rival testdoc.Doc) {
	t.Helper()
	if r := n.Put(rival.JCS()); r.Status == http.StatusOK {
		t.Fatal("the node has accepted the rival manifest")
	}
}

func openDisputes(t *testing.T, n *testnode.Node) []client.Conflict {
	page, _, err := n.Peers.FindConflicts(t.Context(), client.ConflictFilter{Open: true}, 0, 100)
	return must(page, err)
}

func TestRivalRotations(t *testing.T) {
	n := testnode.Start(t)
	n.Publish(withAgent(k0), withAgent(thief, testdoc.Link(k0, thief, 1)), testdoc.Manifest(stolen, k0))
	dispute(t, n, withAgent(k1, testdoc.Link(k0, k1, 2)))
	awaitStatus(t, n, func(s client.Status) bool { return s.Disputes == 1 })

	b := open(t, n.URL, "")
	b.wantText("main", "1 open dispute,")
	b.lookOver("disputed-home")
	b.follow("List the disputes")
	b.wantText("h1", "Not verified")
	b.want(".disputes a", "", acme)
	b.lookOver("disputes")
	for _, uri := range []string{acme, agent} {
		b.visit(entity(uri))
		b.wantVerdict("valid", "disputed")
		b.wantText("[data-verdict=disputed]", "1 open dispute", "with a publisher", "This list is not verified")
	}
	b.lookOver("disputed")
	b.visit(entity(stolen))
	b.wantVerdict("valid")

	n.Publish(withAgent(k2, testdoc.RecoveryLink(rescue)(k0, k2, 3)))
	b.visit(entity(agent))
	b.wantVerdict("valid")
	b.visit("#/disputes")
	b.wantText("main", "The node lists none")
}

func TestSuspensionAndResumption(t *testing.T) {
	n, peer := peered(t)
	peer.Publish(withAgent(k0))
	awaitEvents(t, n, 1)
	retire(t, peer, acme)
	awaitEvents(t, n, 2)
	awaitStatus(t, n, func(s client.Status) bool { return s.Disputes == 1 && s.Authorities.Suspended == 1 })

	b := open(t, n.URL, "")
	b.wantText("main", "and 1 suspended")
	b.visit("#/authorities?prefix=" + acme)
	b.want(".listings td:nth-child(2)", "", "suspended")
	for _, uri := range []string{acme, agent} {
		b.visit(entity(uri))
		b.wantVerdict("suspended", "disputed")
		b.wantSteps("first", "suspension")
		b.wantText("[data-verdict=disputed]", "the peer "+peer.Info().ID, "retired_by_peer")
		b.want("[data-entities]", "")
	}
	b.lookOver("suspended")

	must(n.Peers.Dismiss(t.Context(), openDisputes(t, n)[0].ID))
	b.visit(entity(agent))
	b.wantVerdict("valid")
	b.wantSteps("first", "suspension", "resumption")
	for _, address := range b.all(".timeline .when a", "href") {
		b.visit(address)
		b.wantVerdict("included")
	}
	b.wantText("main", "Authority resumed", "has dismissed the retirement")
	b.visit("#/log")
	b.wantText(".entries", "Authority suspended", "Authority resumed")
}

func TestAFollowedRetirement(t *testing.T) {
	n, peer := peered(t)
	follow(t, n, peer, client.PeerRequest{FollowRetirements: new(true)})
	peer.Publish(withAgent(k0))
	awaitEvents(t, n, 1)
	retire(t, peer, acme)
	peer.Publish(testdoc.Version(acme, k1.Named(k0.ID), 0, agent))
	awaitEvents(t, n, 3)

	b := open(t, n.URL, entity(agent))
	b.wantVerdict("valid")
	b.wantSteps("first", "retirement", "claim")
	b.wantText(".timeline", "followed a peer that retired", "not checked against the keys above")
}

func TestDisputesInPages(t *testing.T) {
	n := testnode.Start(t)
	for i := range 26 {
		uri := fmt.Sprint("urn:authority:", i)
		n.Publish(testdoc.Manifest(uri, k0), testdoc.Manifest(uri, k1, testdoc.Link(k0, k1, 1)))
		dispute(t, n, testdoc.Manifest(uri, thief, testdoc.Link(k0, thief, 2)))
	}
	b := open(t, n.URL, "#/disputes")
	b.want(".disputes li:nth-child(25):last-child a", "", "urn:authority:24")
	b.follow("Next page")
	b.want(".disputes a", "", "urn:authority:25")
	b.want(".pager", "")
}

func TestLiesAboutDisputes(t *testing.T) {
	const markup = "<img src=x onerror=alert(1)><a href=//example.org>x</a>\u202e"
	p := newProxy(t, published(t).URL)
	b := open(t, p.URL, "")
	reply := func(body string) { p.edit(wire.PathConflicts, func([]byte) []byte { return []byte(body) }) }

	for _, broken := range []string{"", "{}", `{"conflicts":[{"id":1}],"next":null}`, `{"conflicts":[],"next":0}`} {
		reply(broken)
		b.visit(entity(acme))
		b.wantVerdict("valid", "disputes_unknown")
		b.visit("#/disputes")
		b.wantVerdict("failed")
	}

	// A page may be empty and still have a next.
	reply(`{"conflicts":[],"next":7}`)
	b.visit(entity(nobody))
	b.wantVerdict("absent", "disputed")
	b.want(".verdict[data-verdict=disputed] a", "href", "#/disputes?subject="+strings.TrimPrefix(entity(nobody), "#/entity/"))

	conflict := client.Conflict{ID: 1, Time: testdoc.Now, Subject: markup, NodeID: markup, Code: markup, Detail: markup, Open: true}
	reply(describe(wire.Conflicts[client.Conflict]{Conflicts: []client.Conflict{conflict}}))
	for _, view := range []string{entity(nobody), "#/disputes"} {
		b.visit(view)
		b.wantText(".disputes q", "<img src=x onerror=alert(1)>")
		b.want(".disputes .invisible", "", "U+202E", "U+202E", "U+202E", "U+202E")
		b.want(`main img, a:not([href^="#/"])`, "")
	}
}

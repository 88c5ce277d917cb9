//go:build browser

package web_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/tlog/entry"
)

const outside = "https://partner.example.net/agent"

func (b *tab) wantGrant(granted []string, withheld ...string) {
	b.t.Helper()
	b.want("[data-entities=granted] a", "", granted...)
	b.want("[data-entities=withheld] a", "", withheld...)
}

func savedProof(t *testing.T, n *testnode.Node, uri string) []string {
	var proven wire.Proven
	must(0, json.Unmarshal(n.Get(wire.PathProof+url.QueryEscape(uri)).Body, &proven))
	return []string{save(t, "manifest.json", proven.Manifest), save(t, "manifest.tlog-proof", []byte(proven.Proof))}
}

func TestWithheldAndThenGranted(t *testing.T) {
	n, peer := peered(t)
	peer.Publish(testdoc.Version(acme, k0, 0, outside, acme, agent, outside))
	awaitEvents(t, n, 1)
	awaitStatus(t, n, func(s client.Status) bool { return s.Withheld == 1 })
	before := savedProof(t, n, agent)

	b := open(t, n.URL, "")
	b.wantText("main", "withholds 1 listed entity")
	b.visit("#/authorities?prefix=" + acme)
	b.want(".listings td:nth-child(2) div", "", "1 withheld")
	b.lookOver("withheld-list")
	b.visit(entity(agent))
	b.wantVerdict("valid")
	b.wantGrant([]string{acme, agent}, outside)
	b.wantText(".timeline", "withholds 1 listed entity")
	b.lookOver("withheld")
	b.follow("entry ")
	b.wantGrant([]string{acme, agent}, outside)
	b.wantText(".facts", "Version 2")
	b.visit("#/log")
	b.wantText(".entries", "Manifest published · 1 entity withheld")
	b.visit(entity(outside))
	b.wantVerdict("absent")
	b.wantSteps()

	follow(t, n, peer, client.PeerRequest{Allow: []string{acme, outside}})
	awaitEvents(t, n, 2)
	for uri, steps := range map[string][]string{acme: {"first", "grant"}, agent: {"first", "grant"}, outside: {"first"}} {
		b.visit(entity(uri))
		b.wantVerdict("valid")
		b.wantGrant([]string{acme, outside, agent})
		b.wantSteps(steps...)
	}
	b.visit(entity(agent))
	b.want("[data-step=grant] ul a", "", outside)
	b.lookOver("granted")

	b.drop(before...)
	b.wantVerdict("valid", "withheld")
	b.wantGrant([]string{acme, agent}, outside)
	b.lookOver("withheld-files")
	b.drop(savedProof(t, n, agent)...)
	b.wantVerdict("valid")
	b.wantGrant([]string{acme, outside, agent})
}

func TestLiesAboutGrants(t *testing.T) {
	m := testdoc.Version(acme, k0, 0, agent, outside)
	plain := testnode.Leaf(entry.ManifestPublished, acme, m).With("rules", 2)
	withholding := func(count int, mask string) testdoc.Doc {
		return plain.With("withheld", count).With("withheld_mask", mask)
	}
	noAgent, noOutside := withholding(1, "QA"), withholding(1, "IA")
	show := func(t *testing.T, uri string, leaves ...testdoc.Doc) *tab {
		liar := newLiar(t)
		liar.Index.Set(m, acme, agent, outside)
		for _, leaf := range leaves {
			liar.Log(leaf, m)
		}
		return open(t, serveLies(t, liar).URL, entity(uri))
	}
	t.Run("a lookup that its entry withholds", func(t *testing.T) {
		b := show(t, agent, noAgent)
		b.wantRefusal("granted", "lookup_invalid")
		b.visit(entity(outside))
		b.wantVerdict("valid")
	})
	t.Run("a number with no mask", func(t *testing.T) {
		b := show(t, outside, plain.With("withheld", 1))
		b.wantRefusal("granted", "lookup_invalid")
		b.visit(entity(acme))
		b.wantGrant([]string{acme}, agent, outside)
	})
	t.Run("a mask of the authority itself", func(t *testing.T) {
		show(t, agent, withholding(1, "gA")).wantRefusal("inclusion", "malformed_proof")
	})
	for name, c := range map[string]struct {
		second testdoc.Doc
		why    string
	}{
		"a grant of nothing":  {noOutside, "granted nothing new"},
		"a grant taken back":  {noAgent, "was granted before"},
		"an old entry proven": {plain, "does not lead to the answer"},
	} {
		t.Run(name, func(t *testing.T) {
			b := show(t, acme, noOutside, c.second)
			b.wantVerdict("not_verified", "history")
			b.wantText("[data-step=failed]", c.why)
		})
	}
}

func TestWithheldLeavesAgreeWithGo(t *testing.T) {
	var leaves []string
	for _, members := range []testdoc.Doc{
		{}, {"withheld": 0}, {"withheld": 3}, {"withheld": -1}, {"withheld": "1"}, {"withheld": nil}, {"withheld_mask": "QA"},
		{"withheld_mask": ""}, {"withheld_mask": "AA"}, {"withheld_mask": nil}, {"rules": 2}, {"rules": "2"}, {"rules": 1.5},
	} {
		leaf := testnode.Leaf(entry.ManifestPublished, acme, testdoc.Doc{})
		maps.Copy(leaf, members)
		leaves = append(leaves, string(leaf.JCS()))
	}
	for _, mask := range []string{"QA", "QA==", "QB", "Q", "gA", "wA", "AQ", "AYA", "AEA", "AAAB", "f_8", "f/8", "YA", "Q A"} {
		for _, count := range []int{1, 2, 15} {
			leaf := testnode.Leaf(entry.ManifestPublished, acme, testdoc.Doc{}).With("withheld", count).With("withheld_mask", mask)
			leaves = append(leaves, string(leaf.JCS()))
		}
	}
	agree(t, `(leaf) => "[" + v.grantOf({entities: new Set("0123456789")}, v.parseEntry(v.utf8(leaf))).withheld.join(" ") + "]"`,
		func(leaf string) (string, error) {
			e, err := entry.Parse([]byte(leaf))
			_, withheld := e.Withheld.Split([]string{"0", "1", "2", "3", "4", "5", "6", "7", "8", "9"})
			return fmt.Sprint(withheld), err
		}, leaves...)
}

//go:build browser

package web_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

// replayVector logs each step as a node would, and demands that the page refuses those that a node does not log.
// It returns the hash that the authority then looks up to.
const replayVector = `async ({Steps, Subject, Time}) => {
	const history = new v.History(Subject, () => { throw new Error("an authority's own history needs no other") });
	const hashes = [];
	for (const [index, {Kind, Canonical, Code, Repeat}] of Steps.entries()) {
		let document = v.parse(Canonical);
		if (document.entity_uri !== Subject) continue;
		if (Kind === "retirement") {
			const manifest_sha256 = hashes.findLast((h) => h?.isManifest)?.sha256;
			document = {type: "authority_retirement", reason: "", manifest_sha256, ...document};
		}
		const type = {"": v.PUBLISHED, revocation: v.REVOKED, retirement: v.RETIRED}[Kind];
		const sha256 = v.toHex(await v.sha256(v.utf8(v.canonical(document))));
		const entry = v.parseEntry(v.utf8(v.canonical({v: 1, rules: 2, type, time: Time, subject: Subject, sha256})));
		const step = await history.add({index, entry}, document).catch((error) => error);
		if (Code === "ok" && !Repeat ? step instanceof Error : !(step instanceof v.Refusal)) {
			throw new Error("step " + index + " is " + (Repeat ? "a repeat" : Code) + ", and the page says: " + (step.message ?? step.kind));
		}
		if (!(step instanceof Error)) hashes[index] = {sha256, isManifest: !Kind};
	}
	return hashes[history.head]?.sha256 ?? "";
}`

func TestChainAndRecoveryVectors(t *testing.T) {
	type step struct {
		Kind, Canonical, Code string
		Repeat                bool
	}
	type chain struct {
		Name, Subject, Time string
		Steps               []step
		Resolves            map[string]string
	}
	var chains []chain
	for _, file := range []string{"chains.json", "recovery.json"} {
		var all struct {
			Now     string
			Vectors []chain
		}
		must(0, json.Unmarshal(must(os.ReadFile("../../testvectors/"+file)), &all))
		for _, c := range all.Vectors {
			c.Subject, c.Time = "https://acme.example", all.Now
			// One history does not show who holds the other entities that a manifest lists.
			c.Steps = slices.DeleteFunc(c.Steps, func(s step) bool { return s.Code == "entity_conflict" })
			chains = append(chains, c)
		}
	}
	for i, got := range judge(t, replayVector, chains) {
		c := chains[i]
		if want, ok := c.Resolves[c.Subject]; got.Code != "ok" || ok && got.Result != want {
			t.Errorf("%s: got %+v, want %q", c.Name, got, want)
		}
	}
}

// TestHistoriesThatTheGoClientAccepts has a node log each sequence, and reads it as the history of agent.
func TestHistoriesThatTheGoClientAccepts(t *testing.T) {
	unlisted := func(key testdoc.Key, links ...testdoc.Doc) testdoc.Doc {
		return testdoc.Recoverable(acme, rescue, key, links...)
	}
	byBytes := func(label, key, signer testdoc.Key) testdoc.Doc {
		return testdoc.Revocation(acme, label, signer).With("revoked_key", key.Text()).Signed(signer)
	}
	handOver := func(n *testnode.Node) {
		n.Publish(unlisted(k2).With("issued_at", testdoc.At(time.Second)).Signed(k2), testdoc.Manifest(agent, thief))
	}
	for name, c := range map[string]struct {
		log            func(*testing.T, *testnode.Node)
		verdict, steps string
		text           string
	}{
		"a revocation that looks like a repeat": {func(t *testing.T, n *testnode.Node) {
			n.Publish(unlisted(k0), unlisted(k1, testdoc.Link(k0, k1, 0)), withAgent(k2, testdoc.Link(k1, k2, 1)))
			revoke(t, n, testdoc.Revocation(acme, k1, k2))
			revoke(t, n, byBytes(k1, k0, k2))
			handOver(n)
		}, "valid", "[first revocation revocation renewal claim]", ""},
		"a link from a key that looks banned": {func(t *testing.T, n *testnode.Node) {
			n.Publish(withAgent(k0))
			retire(t, n, acme)
			n.Publish(unlisted(k2), renewed(withAgent(k2, testdoc.Link(k0, k2, 0)), k2))
			handOver(n)
		}, "valid", "[first retirement claim renewal claim]", ""},
		"a new key while away": {func(_ *testing.T, n *testnode.Node) {
			n.Publish(withAgent(k0), renewed(unlisted(k0), k0), unlisted(k1, testdoc.Link(k0, k1, 0)), renewed(withAgent(k1), k1))
		}, "valid", "[first renewal claim]", ""},
		"a revocation that hit a decoy": {func(t *testing.T, n *testnode.Node) {
			n.Publish(withAgent(k0, testdoc.Link(k1, k0, 0)))
			revocation := byBytes(k1, k1, rescue)
			revoke(t, n, revocation)
			relay(t, n, withAgent(k1.Named("a"), testdoc.Link(k0, k1.Named("a"), 1)))
			revoke(t, n, revocation)
		}, "revoked", "[first revocation rotation revocation]", ""},
		"a revocation by bytes after one by label": {func(t *testing.T, n *testnode.Node) {
			key := k0.Named("a")
			n.Publish(withAgent(key))
			revoke(t, n, testdoc.Revocation(acme, key, rescue))
			revoke(t, n, byBytes(key, key, rescue))
		}, "revoked", "[first revocation revocation]", ""},
		"an ancestor that only a rival shows": {func(t *testing.T, n *testnode.Node) {
			n.Publish(renewed(withAgent(k1), k1))
			revocation := withSuccessors(k0, rescue)
			rivals := []*rules.Rival{must(rules.ParseRefused(withAgent(k1, testdoc.StigmemLink(k0, k1, 0)).JCS()))}
			must(n.Registry().LogRivals(t.Context(), must(manifest.ParseRevocation(revocation.JCS())), rivals))
			revoke(t, n, revocation)
		}, "revoked", "[first rival revocation]", "used to verify a signature." + k0.ID},
	} {
		t.Run(name, func(t *testing.T) {
			n := testnode.Start(t)
			c.log(t, n)
			n.Size()
			must(must(client.New(client.Config{URL: n.URL, Now: n.Now})).History(t.Context(), agent))
			b := open(t, n.URL, entity(agent))
			b.wantVerdict(c.verdict)
			if got := fmt.Sprint(b.all("[data-step]", "data-step")); got != c.steps {
				t.Errorf("got the steps %s, want %s", got, c.steps)
			}
			b.wantText(".timeline", c.text)
		})
	}
}

func TestARetirementThatIsRestatedForTheCurrentManifest(t *testing.T) {
	n := testnode.Start(t)
	relay(t, n, withAgent(k0))
	n.Advance(time.Second)
	// The peer has retired a later manifest, which this node does not have.
	retirement := retirementOf(withAgent(k1).Hash()).JCS()
	e := entry.Entry{Type: entry.AuthorityRetired, Subject: acme, SHA256: sha256.Sum256(retirement), Time: n.Now()}
	offers, terms := []registry.Offer{{Entry: e, Document: retirement}}, rules.PeerPolicy{Allow: []string{acme}, FollowRetirements: true}
	must(0, must(n.Registry().Replicate(t.Context(), "https://peer.example.org", terms, offers))[0])
	n.Size()
	b := open(t, n.URL, entity(agent))
	b.wantVerdict("absent")
	b.wantSteps("first", "retirement")
}

func TestListedHistoriesOfALiar(t *testing.T) {
	holds, drops := withAgent(k0), renewed(testdoc.Recoverable(acme, rescue, k0), k0)
	t.Run("a drop undone by a replay", func(t *testing.T) {
		_, p := lie(t, holds, drops, holds)
		b := open(t, p.URL, entity(agent))
		b.wantVerdict("not_verified", "history")
		b.wantSteps("first", "renewal", "failed")
	})
	t.Run("an entry of a later version", func(t *testing.T) {
		liar := newLiar(t)
		liar.Publish(holds)
		liar.Log(testnode.Leaf("authority.renamed", acme, drops), drops)
		liar.Publish(withAgent(k1, testdoc.Link(k0, k1, 0)))
		b := open(t, serveLies(t, liar).URL, entity(agent))
		b.wantVerdict("valid")
		b.wantSteps("first", "rotation")
	})
}

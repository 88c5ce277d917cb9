//go:build cluster

package main

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/edkey"
	"github.com/fednode/fednode/internal/keyfile"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/internal/testwait"
	"github.com/fednode/fednode/internal/wire"
	"github.com/fednode/fednode/manifest"
)

// gated returns the flags of a gate, and a way to make a request that it allows once.
func gated(t *testing.T) (flags []string, request func() []byte) {
	dir := t.TempDir()
	policy, passport := filepath.Join(dir, "policy.yaml"), filepath.Join(dir, "agent.json")
	must(0, os.WriteFile(policy, []byte("profile: L3\ntargets: [mcp://a]\ntrust_policy: {allow_self_issued: true}\n"), 0o600))
	must(command(t, "passport", "issue", passport, "--permit", "read r").Output())
	return []string{"--gate-policy", policy}, func() []byte {
		return must(command(t, "passport", "request", passport, "--action", "read", "--target", "mcp://a", "--resource", "r").Output())
	}
}

func countWith(answers []answer, text string) (n int) {
	for _, a := range answers {
		if bytes.Contains(a.body, []byte(text)) {
			n++
		}
	}
	return n
}

func TestClusterKeepsTheRulesAcrossProcesses(t *testing.T) {
	t.Parallel()
	flags, request := gated(t)
	c := newCluster(t, 3, flags...).startAll()
	for round := range 3 {
		contested := fmt.Sprint("urn:contested:", round)
		claims := c.atOnce(func(i int, p *process) answer {
			terms := manifest.Terms{Entities: []string{contested}}
			return p.put(must(manifest.New(fmt.Sprint("urn:", round, ":", i), keyfile.Generate(), terms)).Bytes())
		})
		if countWith(claims, `"proof"`) != 1 || countWith(claims, "entity_conflict") != 2 {
			t.Errorf("rival claims got %s", claims)
		}
		body := request()
		decisions := c.atOnce(func(_ int, p *process) answer { return p.ask(http.MethodPost, "/authorize", body) })
		if countWith(decisions, `"decision":"allow"`) != 1 || countWith(decisions, "nonce_replay") != 2 {
			t.Errorf("one nonce got %s", decisions)
		}
	}
	a, b := c.member(0), c.member(1)
	a.expect(t, "completed", "um", "exchange", c.url, "--receipts", t.TempDir())
	for i := range c.members {
		c.member(i).expect(t, "proof verified", "resolve", "urn:contested:2")
	}

	// Each process has created a token. Every process accepts it, until it is revoked at any of
	// them.
	other := &process{url: b.url, token: a.token}
	admin := must(client.New(client.Config{URL: c.member(2).url, Token: b.token}))
	if got := other.put(newManifest("urn:last").Bytes()); got.status != http.StatusOK {
		t.Errorf("another's token got %s", got.body)
	}
	a.expect(t, "mount one as identity-NAME.key", "node", "rotate")
	must(0, keyfile.Write(filepath.Join(c.keys, "identity-next.key"), keyfile.Generate()))
	a.expect(t, "rotated", "node", "rotate")
	if got := b.ask(http.MethodPost, "/authorize", request()); countWith([]answer{got}, `"decision":"allow"`) != 1 {
		t.Errorf("after a rotation at another process: %s", got.body)
	}
	a.expect(t, "mount one as identity-NAME.key", "node", "rotate", "--reset")
	if got := b.ask(http.MethodGet, wire.PathNodeManifest, nil); got.status != http.StatusOK {
		t.Errorf("after a reset that had no key: %s", got.body)
	}
	fresh := keyfile.Generate()
	must(0, keyfile.Write(filepath.Join(c.keys, "identity-fresh.key"), fresh))
	a.expect(t, "started a new one", "node", "rotate", "--reset")
	m := must(manifest.Parse(b.ask(http.MethodGet, wire.PathNodeManifest, nil).body))
	if !m.Key().Public.Equal(fresh.Public()) || len(m.Links()) > 0 {
		t.Errorf("after a reset at another process: %s", m.Bytes())
	}
	if got := b.ask(http.MethodPost, "/authorize", request()); countWith([]answer{got}, `"decision":"allow"`) != 1 {
		t.Errorf("after a reset at another process: %s", got.body)
	}
	hash := sha256.Sum256([]byte(a.token))
	must(admin.RevokeToken(t.Context(), fmt.Sprintf("%x", hash[:6])))
	if got := other.put(newManifest("urn:late").Bytes()); got.status != http.StatusUnauthorized {
		t.Errorf("a revoked token got %s", got.body)
	}

	testwait.Eventually(t, "the metrics show one owner", func() bool {
		metrics := c.atOnce(func(_ int, p *process) answer { return p.ask(http.MethodGet, "/metrics", nil) })
		return countWith(metrics, "\nfednode_cluster_owner 1") == 1 && countWith(metrics, "\nfednode_cluster_owner 0") == 2
	})
	var strangers sync.WaitGroup
	for range 200 {
		strangers.Go(func() { b.ask(http.MethodPost, wire.PathHello, []byte("junk")) })
	}
	if got := b.ask(http.MethodGet, wire.PathPeers, nil); got.status != http.StatusOK {
		t.Errorf("beside a flood of hellos, the list of peers got %s", got)
	}
	strangers.Wait()

	c.db.Kill()
	host := c.db.Address
	for _, path := range []string{"/readyz", "/v1/federation/manifest/urn:last"} {
		testwait.Eventually(t, path+" fails", func() bool { return a.ask(http.MethodGet, path, nil).code == "unavailable" })
		if got := a.ask(http.MethodGet, path, nil); bytes.Contains(got.body, []byte(host)) {
			t.Errorf("a stranger learns the database's address: %s", got.body)
		}
	}
	if got := a.ask(http.MethodGet, "/metrics", nil); !bytes.Contains(got.body, []byte("\nfednode_ready 0")) {
		t.Errorf("with no database, the metrics are %s", got.body)
	}
}

func TestClusterTakesAPeersResetAtAnyProcess(t *testing.T) {
	t.Parallel()
	c, peer := newCluster(t, 2).startAll(), serve(t, t.TempDir(), "")
	other := c.member(1 - c.owner())
	other.expect(t, "followed: an authority", "peer", "add", peer.url, "--fingerprint", peer.fingerprint, "--follow-retirements")
	peer.expect(t, "is active", "peer", "add", c.url, "--fingerprint", other.fingerprint)
	other.await(t, "proof verified", "resolve", peer.url)
	other.expect(t, `"follow_retirements":false`, "peer", "approve", peer.url, "--follow-retirements=false", "--json")

	reset := must(must(client.New(client.Config{URL: peer.url, Token: peer.token})).ResetNodeKey(t.Context())).Manifest
	other.expect(t, "is active", "peer", "add", peer.url, "--fingerprint", edkey.Fingerprint(reset.Key().Public))
	other.await(t, reset.Key().ID, "resolve", peer.url)
}

func TestClusterMigrationIsNoForkToAPeer(t *testing.T) {
	t.Parallel()
	flags, request := gated(t)
	c, dir := newCluster(t, 3, flags...), t.TempDir()
	old, peer := serve(t, dir, "", append(flags, "--url", c.url)...), serve(t, t.TempDir(), "")
	c.members[0].Store(old)
	old.expect(t, "pending_remote", "peer", "add", peer.url, "--fingerprint", peer.fingerprint, "--allow", "urn:peer:")
	peer.expect(t, "is active", "peer", "add", c.url, "--fingerprint", old.fingerprint, "--allow", "urn:")
	saved, spent, vkey := filepath.Join(t.TempDir(), "saved.json"), request(), must(datadir.Dir(dir).Contact()).VKey
	fill(t, old, 600)
	old.ask(http.MethodPost, "/authorize", spent)
	old.await(t, "proof verified", "resolve", "urn:0", "--save", saved)
	peer.await(t, "proof verified", "resolve", "urn:599")

	migrate := append([]string{"migrate"}, c.engines()...)
	old.expect(t, "in use by another", migrate...)
	old.stop()
	c.refuses("fednode migrate", "--data", dir)
	c.refuses("would be a fork", "--keys", datadir.Dir(dir).Keys())
	before := must(os.ReadFile(datadir.Dir(dir).Checkpoint()))
	cutShort := command(t, append(migrate, "--data", dir)...)
	must(0, cutShort.Start())
	c.awaitFirstBundle()
	_, _ = cutShort.Process.Kill(), cutShort.Wait()
	old.expect(t, "moved ", migrate...)
	old.expect(t, "moved ", migrate...)
	old.expect(t, "not the database", "migrate", "--mysql", c.db.New(), "--s3", c.bucket)
	old.expect(t, "has moved to a cluster", "serve", "--listen", "127.0.0.1:0")
	old.expect(t, "has moved to a cluster", "fsck", "--repair")
	if after := must(os.ReadFile(filepath.Join(c.tiles, "checkpoint"))); !bytes.Equal(before, after) {
		t.Errorf("the checkpoint was\n%s\nand is\n%s", before, after)
	}

	c.keys = datadir.Dir(dir).Keys()
	c.startAll()
	moved := &process{url: c.url, token: old.token}
	if got := moved.ask(http.MethodPost, "/authorize", spent); !bytes.Contains(got.body, []byte("nonce_replay")) {
		t.Errorf("a nonce that was spent before got %s", got.body)
	}
	for round := range 2 {
		ours, theirs := fmt.Sprint("urn:after:", round), fmt.Sprint("urn:peer:", round)
		testwait.Eventually(t, "both take a write", func() bool {
			return moved.put(newManifest(ours).Bytes()).status != http.StatusServiceUnavailable &&
				peer.put(newManifest(theirs).Bytes()).status == http.StatusOK
		})
		peer.await(t, "proof verified", "resolve", ours)
		owner := c.owner()
		other := c.member((owner + 1) % 3)
		other.await(t, "proof verified", "resolve", theirs)
		testwait.Eventually(t, "each has cosigned the other", func() bool {
			return other.ask(http.MethodGet, "/v1/federation/proof/"+ours+"?witnessed=1", nil).status == http.StatusOK &&
				peer.ask(http.MethodGet, "/v1/federation/proof/"+theirs+"?witnessed=1", nil).status == http.StatusOK
		})
		other.await(t, "active", "peer", "list")
		c.kill(owner)
		c.owner()
		c.start(owner)
	}
	peer.expect(t, "no conflicts", "conflicts")
	// This client remembers the checkpoint from before the move.
	old.expect(t, "proof verified", "resolve", "urn:0", "--node", c.url)
	old.expect(t, "valid", "verify", saved, "--proof", strings.TrimSuffix(saved, ".json")+".tlog-proof", "--vkey", vkey)
	old.expect(t, "passed the audit", "audit", c.url, "--vkey", vkey)

	peer.stop()
	for i := range c.members {
		c.member(i).await(t, "failing with unreachable", "status")
	}
	c.member((c.owner()+1)%3).expect(t, "removed", "peer", "remove", peer.url)
}

// fill retries the writes that a failover has interrupted.
func fill(t *testing.T, p *process, n int) {
	var writers sync.WaitGroup
	for i := range n {
		writers.Go(func() {
			m, got := newManifest(fmt.Sprint("urn:", i)), answer{}
			for try := 0; try < 4 && got.isUnknown(); try++ {
				got = p.put(m.Bytes())
			}
			if got.status != http.StatusOK {
				t.Errorf("a write got %d %s", got.status, got)
			}
		})
	}
	writers.Wait()
}

func (c *cluster) awaitFirstBundle() {
	testwait.Eventually(c.t, "the bucket has a full bundle", func() bool {
		_, err := os.Stat(filepath.Join(c.tiles, "tile", "entries", "000"))
		return err == nil
	})
}

func TestClusterOwnerRepeatsWhatTheLastHadBegun(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2).startAll()
	owner := c.owner()
	var writers sync.WaitGroup
	writers.Go(func() { fill(t, c.member(1-owner), 300) })
	c.awaitFirstBundle()
	c.kill(owner)
	writers.Wait()
}

func TestClusterOwnerThatHasFoundDamageStillLogsRoots(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2, "--scrub-interval", "1s")
	c.start(0)
	c.flags = nil
	c.start(1)
	fill(t, c.member(1), 300)
	c.member(1).expect(t, "proof verified", "resolve", "urn:1")
	must(0, os.WriteFile(filepath.Join(c.tiles, "tile", "entries", "000"), nil, 0o600))
	c.member(0).await(t, "missing or damaged", "status")
	// The other's own scrub may have found it too.
	if m := newManifest("urn:new"); c.member(1).put(m.Bytes()).status == http.StatusOK {
		c.member(1).await(t, "proof verified", "resolve", "urn:new")
	} else {
		c.member(1).expect(t, "missing or damaged", "status")
	}
}

func TestClusterEachOwnerHasOutsideWitnessesCosign(t *testing.T) {
	t.Parallel()
	w, c, policy := startLitewitness(t), newCluster(t, 2), filepath.Join(t.TempDir(), "policy")
	c.start(0)
	vkey := must(datadir.Dir(c.member(0).dir).Contact()).VKey
	c.member(0).stop()
	origin, _, _ := strings.Cut(vkey, "+")
	w.control(t, "add-log", "-origin", origin)
	w.control(t, "add-key", "-origin", origin, "-key", vkey)
	must(0, os.WriteFile(policy, fmt.Appendf(nil, "witness w %s %s\nquorum w\n", w.vkey, w.url), 0o600))
	c.flags = []string{"--witness-policy", policy}

	first := c.startAll().owner()
	other := c.member(1 - first)
	write := func(uri string) {
		t.Helper()
		m, got := newManifest(uri), answer{}
		testwait.Eventually(t, "a write is answered", func() bool { got = other.put(m.Bytes()); return !got.isUnknown() })
		if !bytes.Contains(got.body, []byte("— witness.example ")) {
			t.Errorf("the write's proof is not cosigned: %s", got)
		}
		other.await(t, "cosigned     by witness.example", "resolve", uri, "--witness", w.vkey)
	}
	write("urn:a")
	c.kill(first)
	write("urn:b")
}

func TestClusterOutlivesItsBucket(t *testing.T) {
	t.Parallel()
	c, backup := newCluster(t, 1).startAll(), filepath.Join(t.TempDir(), "backup.tar")
	p, folder := c.member(0), &process{dir: t.TempDir()}
	fill(t, p, 3)
	p.expect(t, "proof verified", "resolve", "urn:2")
	c.kill(0)
	c.bucket, _ = c.s3.New()
	c.refuses("fednode backup --mysql")
	c.refuses("a new one would be a fork", "--data", p.dir, "--mysql", c.db.New())

	folder.expect(t, "saved", "backup", backup, "--mysql", c.dsn)
	folder.expect(t, "restored", "restore", backup, "--keys", c.keys, "--checkpoint", filepath.Join(c.tiles, "checkpoint"))
	serve(t, folder.dir, "").stop()
	c.dsn = c.db.New()
	folder.expect(t, "moved ", append([]string{"migrate"}, c.engines()...)...)
	c.start(0)
	p.expect(t, "proof verified", "resolve", "urn:2", "--node", c.url)
}

func TestClusterTakesAFolderOfEachFormat(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1)
	for archive, folder := range map[string]string{
		"registry/node/testdata/format1.zip": ".", "peers/testdata/format2.zip": ".",
		"audit/testdata/format3.zip": "data", "api/testdata/format4.zip": "data",
	} {
		p := &process{dir: filepath.Join(testnode.Unpack(t, "../../"+archive), folder)}
		c.dsn, c.keys = c.db.New(), datadir.Dir(p.dir).Keys()
		c.bucket, _ = c.s3.New()
		p.expect(t, "moved ", append([]string{"migrate"}, c.engines()...)...)
		c.start(0)
		p.expect(t, "passed the audit", "audit", c.url, "--vkey", must(datadir.Dir(c.member(0).dir).Contact()).VKey)
		c.kill(0)
	}
}

func TestClusterBucketIsALogAndABackupIsANode(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 2).startAll()
	p, backup := c.member(0), filepath.Join(t.TempDir(), "backup.tar")
	vkey := must(datadir.Dir(p.dir).Contact()).VKey
	fill(t, p, 300)
	p.expect(t, "no keys", "backup", backup)
	p.expect(t, "folder of a cluster's process", "fsck")
	p.expect(t, "folder of a cluster's process", "serve", "--listen", "127.0.0.1:0")

	// A CDN has the bucket's objects, and leaves the rest to the processes.
	mux := http.NewServeMux()
	mux.Handle("/log/", http.StripPrefix("/log/", http.FileServer(http.Dir(c.tiles))))
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		got := p.ask(r.Method, r.RequestURI, nil)
		w.WriteHeader(got.status)
		w.Write(got.body)
	})
	cdn := httptest.NewServer(mux)
	defer cdn.Close()
	p.expect(t, "passed the audit", "audit", cdn.URL, "--vkey", vkey)

	restored := &process{dir: t.TempDir()}
	restored.expect(t, "restored", "restore", backup, "--keys", c.keys)
	restored.expect(t, "is sound", "fsck")
	emptyBucket, _ := c.s3.New()
	restored.expect(t, "is in quarantine", "migrate", "--mysql", c.db.New(), "--s3", emptyBucket)

	c.refuses("the bucket has no checkpoint", "--s3", emptyBucket)
	c.refuses("the database is empty", "--mysql", c.db.New())
	c.refuses("needs the same keys", "--keys", t.TempDir())
	c.refuses("cannot change", "--entity", "urn:other")
	c.refuses("--s3 names", "--s3", strings.Replace(c.bucket, "/log", "-missing/log", 1))

	tile := filepath.Join(c.tiles, "tile", "entries", "000")
	sound := must(os.ReadFile(tile))
	must(0, os.WriteFile(tile, slices.Concat(sound[:100], []byte{^sound[100]}, sound[101:]), 0o600))
	owner := c.owner()
	// Starting a process makes the scrub run early.
	c.kill(1 - owner)
	c.start(1 - owner)
	c.member(1-owner).await(t, "tile/entries/000 is missing or damaged", "status")
	must(0, os.WriteFile(tile, sound, 0o600))
	p = c.member(1 - owner)
	p.await(t, "is ready", "status")

	c.db.Exec(c.dsn, "UPDATE IntCoord SET seq = seq - 1")
	c.refuses("lost Tessera's record")

	// The database goes back, as after a failover to a replica that was behind.
	c.db.Exec(c.dsn,
		"UPDATE fednode_head SET size = 5, batch = (SELECT batch FROM fednode_effects WHERE seq = 4), signed = 0, checkpoint = NULL",
		"DELETE FROM fednode_events WHERE seq >= 5", "DELETE FROM fednode_effects WHERE seq >= 5")
	p.await(t, "see the node's own log output", "status")
	if got := p.ask(http.MethodGet, "/v1/status", nil); !bytes.Contains(got.body, []byte("has lost commits")) {
		t.Errorf("the status is %s", got)
	}
	c.refuses("would fork the log")
}

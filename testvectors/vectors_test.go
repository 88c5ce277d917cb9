package testvectors_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/audit"
	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/lookup"
	"github.com/fednode/fednode/tlog/proof"
)

// statuses is stated here again, so that the server's table is checked.
var statuses = map[string]int{
	"ok": 200, "malformed_json": 400,
	"invalid_manifest": 422, "signature_invalid": 422, "expired": 422, "not_yet_valid": 422, "rotation_invalid": 422,
	"rotation_required": 409, "key_reused": 409, "stale_manifest": 409, "entity_conflict": 409,
	"key_revoked": 409, "recovery_key_changed": 409, "invalid_revocation": 422, "not_found": 404,
}

func load[V any](t testing.TB, name string) (now time.Time, vectors []V) {
	t.Helper()
	var file struct {
		Now     time.Time
		Vectors []V
	}
	data, err := os.ReadFile(name)
	if err == nil {
		err = json.Unmarshal(data, &file)
	}
	if err != nil || len(file.Vectors) == 0 {
		t.Fatalf("%s: %d vectors, %v", name, len(file.Vectors), err)
	}
	return file.Now, file.Vectors
}

func codeOf(err error) string {
	if err == nil {
		return "ok"
	}
	return client.Code(err)
}

type manifestVector struct {
	Name, Input, Code, Member, Canonical, SHA256 string
	InputBase64                                  []byte `json:"input_base64"`
	Unchecked                                    string `json:"unchecked_signer"`
}

func (v manifestVector) input() []byte { return append(v.InputBase64, v.Input...) }

func TestManifests(t *testing.T) {
	now, vectors := load[manifestVector](t, "manifests.json")
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			m, err := manifest.Parse(v.input())
			var unchecked string
			if err == nil {
				chain, verifyErr := m.Verify(manifest.Policy{At: now})
				unchecked, _ = chain.Unchecked()
				err = verifyErr
			}
			if codeOf(err) != v.Code {
				t.Fatalf("got %s (%v), want %s", codeOf(err), err, v.Code)
			}
			if err != nil {
				if v.Member != "" && !strings.HasPrefix(err.Error(), v.Member+": ") {
					t.Errorf("%q does not name %s", err, v.Member)
				}
				return
			}
			if string(m.Bytes()) != v.Canonical || fmt.Sprintf("%x", m.Hash()) != v.SHA256 {
				t.Errorf("got %x %s\nwant %s %s", m.Hash(), m.Bytes(), v.SHA256, v.Canonical)
			}
			if unchecked != v.Unchecked {
				t.Errorf("the unchecked signer is %q, want %q", unchecked, v.Unchecked)
			}
		})
	}
}

func TestManifestsOnANode(t *testing.T) {
	_, vectors := load[manifestVector](t, "manifests.json")
	refusing := testnode.Start(t)
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			if v.Code != "ok" {
				send(t, refusing, "", v.input(), v.Code, 0)
				return
			}
			t.Parallel()
			n := testnode.Start(t)
			send(t, n, "", v.input(), "ok", 1)
			if r := n.Get("/v1/log/documents/" + v.SHA256); string(r.Body) != v.Canonical {
				t.Errorf("the node stored %s", r.Body)
			}
			if r, err := newClient(t, n).Resolve(t.Context(), "https://acme.example"); err != nil || string(r.Manifest.Bytes()) != v.Canonical {
				t.Errorf("the manifest does not resolve: %v", err)
			}
		})
	}
}

// send checks the reply to a step, and by how much the log grew.
func send(t *testing.T, n *testnode.Node, kind string, document []byte, code string, growth int) {
	t.Helper()
	before := n.Events()
	var r testnode.Reply
	switch kind {
	case "revocation":
		r = n.Do(http.MethodPost, "/v1/federation/revocations", bytes.NewReader(document))
	case "retirement":
		r = n.Do(http.MethodPost, "/v1/admin/retirements", bytes.NewReader(document), "Authorization", "Bearer "+n.Token)
	default:
		r = n.Put(document)
	}
	if cmp.Or(r.Code(), "ok") != code || r.Status != statuses[code] {
		t.Fatalf("got %d %s, want %d %s", r.Status, r.Body, statuses[code], code)
	}
	if n.Events() != before+growth {
		t.Fatalf("the log grew by %d, want %d", n.Events()-before, growth)
	}
}

func newClient(t *testing.T, n *testnode.Node) *client.Client {
	t.Helper()
	c, err := client.New(client.Config{URL: n.URL, Token: n.Token, VKey: n.Info().VKey, Now: n.Now})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

type chainVector struct {
	Name  string
	Steps []struct {
		Kind, Canonical, Code string
		Repeat                bool
	}
	Resolves map[string]string
}

func TestChainsOnANode(t *testing.T) {
	_, chains := load[chainVector](t, "chains.json")
	_, recoveries := load[chainVector](t, "recovery.json")
	for _, v := range append(chains, recoveries...) {
		t.Run(v.Name, func(t *testing.T) {
			t.Parallel()
			n := testnode.Start(t)
			for i, step := range v.Steps {
				t.Logf("step %d", i)
				growth := 0
				if step.Code == "ok" && !step.Repeat {
					growth = 1
				}
				send(t, n, step.Kind, []byte(step.Canonical), step.Code, growth)
			}
			for entity, hash := range v.Resolves {
				checkResolves(t, n, entity, hash)
			}
			if r, err := audit.Run(t.Context(), audit.Config{URL: n.URL, VKey: n.Info().VKey}); err != nil || r.Findings != nil {
				t.Errorf("the audit: %+v, %v", r.Findings, err)
			}
		})
	}
}

// checkResolves checks that every way of asking about an entity gives the same
// answer.
func checkResolves(t *testing.T, n *testnode.Node, entity, hash string) {
	c := newClient(t, n)
	answer, err := c.Lookup(t.Context(), entity)
	if err != nil {
		t.Fatal(err)
	}
	r := n.Get("/v1/federation/manifest/" + url.PathEscape(entity))
	if r.Code() != client.Code(answer.Err) || answer.Err != nil && r.Status != http.StatusNotFound {
		t.Errorf("%s resolves to %d %s, and its lookup to %v", entity, r.Status, r.Body, answer.Err)
	}
	got := ""
	switch {
	case answer.Revocation != nil:
		got = fmt.Sprintf("%x", answer.Revocation.Hash())
	case answer.Manifest != nil:
		got = fmt.Sprintf("%x", answer.Manifest.Hash())
		history, err := c.History(t.Context(), entity)
		if err != nil || history[len(history)-1].Manifest.Hash() != answer.Manifest.Hash() || r.Header.Get("ETag") != `"`+got+`"` {
			t.Errorf("the history or the ETag of %s is not that of its manifest: %v", entity, err)
		}
	}
	if got != hash {
		t.Errorf("%s looks up to %q, want %q", entity, got, hash)
	}
}

func TestLookups(t *testing.T) {
	_, vectors := load[struct {
		Name, Root, VKey, Entity, Reply, Code, Result string
		Tree                                          map[string]string
	}](t, "lookups.json")
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			var tree lookup.Tree
			for entity, value := range v.Tree {
				hash, _ := syntax.SHA256(value)
				tree = tree.Update([]lookup.Leaf{{Key: lookup.Key(entity), Value: hash}})
			}
			verifier, err := proof.NewVerifier(v.VKey)
			if err != nil || fmt.Sprintf("%x", tree.Root()) != v.Root {
				t.Fatalf("the root is %x: %v", tree.Root(), err)
			}
			l, err := verifier.Lookup([]byte(v.Reply), v.Entity)
			if codeOf(err) != v.Code || (l.Manifest != nil) != (v.Result == "manifest") || (l.Revocation != nil) != (v.Result == "revocation") {
				t.Errorf("got %+v, %v; want %s %s", l, err, v.Code, v.Result)
			}
		})
	}
}

func FuzzLookup(f *testing.F) {
	_, vectors := load[struct{ VKey, Reply string }](f, "lookups.json")
	for _, v := range vectors {
		f.Add(v.Reply)
	}
	verifier, _ := proof.NewVerifier(vectors[0].VKey)
	f.Fuzz(func(t *testing.T, reply string) {
		const entity = "https://acme.example"
		// Only the empty tree lacks it.
		if l, err := verifier.Lookup([]byte(reply), entity); err == nil && l.Manifest == nil && l.Root.Entry.Root != (lookup.Hash{}) {
			t.Errorf("a false absence: %s", reply)
		}
	})
}

func TestProofs(t *testing.T) {
	_, vectors := load[struct {
		Name, VKey, Canonical, Proof, Code string
		Index                              uint64
	}](t, "proofs.json")
	for _, v := range vectors {
		t.Run(v.Name, func(t *testing.T) {
			verifier, err := proof.NewVerifier(v.VKey)
			if err != nil {
				t.Fatal(err)
			}
			m, err := manifest.Parse([]byte(v.Canonical))
			if err != nil {
				t.Fatal(err)
			}
			in, err := verifier.Manifest([]byte(v.Proof), m)
			if codeOf(err) != v.Code || in.Index != v.Index {
				t.Errorf("got %s (%v) at index %d, want %s at %d", codeOf(err), err, in.Index, v.Code, v.Index)
			}
		})
	}
}

package testvectors_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/tlog/proof"
)

// recorded returns a file made by the Stigmem reference node. Those files are
// not part of this repository, and the tests skip without them.
func recorded(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("../../shared/vectors/stigmem", name))
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("the Stigmem reference node's recordings are not beside this checkout")
	}
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func startWhileRecordingsAreValid(t *testing.T) *testnode.Node {
	n := testnode.Start(t)
	n.Advance(time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC).Sub(testdoc.Now))
	return n
}

func TestStigmemManifests(t *testing.T) {
	n := startWhileRecordingsAreValid(t)
	c := newClient(t, n)
	offline, err := proof.NewVerifier(n.Info().VKey)
	if err != nil {
		t.Fatal(err)
	}
	for i := range 4 {
		file := recorded(t, fmt.Sprintf("acme-%d.json", i))
		m, err := manifest.Parse(file)
		if err != nil {
			t.Fatal(err)
		}
		var reply struct{ Proof string }
		if r := n.Put(file); r.Status != http.StatusOK || json.Unmarshal(r.Body, &reply) != nil {
			t.Fatalf("manifest %d: %d %s", i, r.Status, r.Body)
		}
		if in, err := offline.Manifest([]byte(reply.Proof), m); err != nil || in.Index <= uint64(i) || n.Events() != i+2 {
			t.Errorf("manifest %d: the proof is of entry %d: %v", i, in.Index, err)
		}
		for _, entity := range []string{"https://acme.example", "stigmem://acme.example/agent/büro"} {
			if r, err := c.Resolve(t.Context(), entity); err != nil || r.Manifest.Hash() != m.Hash() {
				t.Errorf("%s does not resolve to manifest %d: %v", entity, i, err)
			}
		}
	}
}

type exchange struct {
	Request struct {
		Method, Path string
		Body         json.RawMessage
	}
	Status   int
	Response map[string]any
}

func recordedExchanges(t *testing.T) (exchanges []exchange) {
	if err := json.Unmarshal(recorded(t, "exchanges.json"), &exchanges); err != nil {
		t.Fatal(err)
	}
	return exchanges
}

// TestStigmemExchanges replays the recorded requests to the manifest routes.
func TestStigmemExchanges(t *testing.T) {
	n, replayed := startWhileRecordingsAreValid(t), 0
	for _, x := range recordedExchanges(t) {
		var r testnode.Reply
		switch matches, _ := filepath.Match("/v1/federation/manifest/*", x.Request.Path); {
		case x.Request.Method == http.MethodPut:
			r = n.Put(x.Request.Body)
		case matches:
			r = n.Get(x.Request.Path)
		default:
			continue
		}
		replayed++
		var got map[string]any
		if r.Status != x.Status || json.Unmarshal(r.Body, &got) != nil {
			t.Fatalf("%s: got %d %s, want %d", x.Request.Path, r.Status, r.Body, x.Status)
		}
		for name, want := range x.Response {
			if name != "detail" && name != "log_entry" && !reflect.DeepEqual(got[name], want) {
				t.Errorf("%s: %s is %v, want %v", x.Request.Path, name, got[name], want)
			}
		}
		if x.Request.Method == http.MethodPut {
			have, want := got["log_entry"].(map[string]any), x.Response["log_entry"].(map[string]any)
			for name := range want {
				if reflect.TypeOf(have[name]) != reflect.TypeOf(want[name]) || name == "leaf_hash" && have[name] != want[name] {
					t.Errorf("log_entry.%s is %v, and was recorded as %v", name, have[name], want[name])
				}
			}
		}
	}
	if replayed == 0 {
		t.Error("no exchange was replayed")
	}
}

func peerExchanges(t *testing.T) []exchange {
	return slices.DeleteFunc(recordedExchanges(t), func(x exchange) bool { return !strings.HasPrefix(x.Request.Path, "/v1/federation/peers") })
}

// hasMembers checks that got has every member of want, with the same value
// unless that is an id or prose.
func hasMembers(t *testing.T, got, want map[string]any) {
	t.Helper()
	for name, value := range want {
		if have, ok := got[name]; !ok || name != "peer_id" && name != "detail" && !reflect.DeepEqual(have, value) {
			t.Errorf("%s is %v, and was recorded as %v", name, have, value)
		}
	}
}

// TestAStigmemNodeRegisters replays the recorded requests to the peer routes.
func TestAStigmemNodeRegisters(t *testing.T) {
	exchanges, n := peerExchanges(t), startWhileRecordingsAreValid(t)
	c := newClient(t, n)
	// The recorded approval was refused for lack of the right.
	lesser, err := c.CreateToken(t.Context(), "lesser", "publish")
	if err != nil {
		t.Fatal(err)
	}
	var approval struct {
		Fingerprint string `json:"pubkey_fingerprint"`
	}
	for _, x := range exchanges {
		var header []string
		if x.Request.Method == http.MethodGet {
			header = []string{"Authorization", "Bearer " + n.Token}
		} else if strings.HasSuffix(x.Request.Path, "/approve") && json.Unmarshal(x.Request.Body, &approval) == nil {
			header = []string{"Authorization", "Bearer " + lesser.Secret}
		}
		var got map[string]any
		r := n.Do(x.Request.Method, x.Request.Path, bytes.NewReader(x.Request.Body), header...)
		if r.Status != x.Status || json.Unmarshal(r.Body, &got) != nil {
			t.Fatalf("%s: got %d %s, want %d", x.Request.Path, r.Status, r.Body, x.Status)
		}
		if list, ok := x.Response["peers"].([]any); ok {
			got, x.Response = got["peers"].([]any)[0].(map[string]any), list[0].(map[string]any)
		}
		hasMembers(t, got, x.Response)
	}
	p, err := c.ApprovePeer(t.Context(), n.Peers.List()[0].ID, approval.Fingerprint, nil)
	if err != nil || p.Status != client.PeerActive || !p.Unlogged {
		t.Errorf("under the recorded fingerprint: %+v, %v", p, err)
	}
}

// TestRegisteringWithAStigmemNode has a mock give the recorded replies.
func TestRegisteringWithAStigmemNode(t *testing.T) {
	var mu sync.Mutex
	left, registration := recordedExchanges(t), peerExchanges(t)[0]
	var declared, recordedDeclaration map[string]any
	mock := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		i := slices.IndexFunc(left, func(x exchange) bool { return x.Request.Method == r.Method && x.Request.Path == r.URL.Path })
		x := left[i]
		if x.Status == http.StatusCreated {
			left = slices.Delete(left, i, i+1)
			_ = json.NewDecoder(r.Body).Decode(&declared) // checked below
		}
		w.WriteHeader(x.Status)
		_ = json.NewEncoder(w).Encode(x.Response) // the node reports a broken reply
	}))
	defer mock.Close()

	c := newClient(t, startWhileRecordingsAreValid(t))
	probed, err := c.ProbePeer(t.Context(), mock.URL)
	if err != nil {
		t.Fatal(err)
	}
	for _, attempt := range []string{"first", "repeated"} {
		p, err := c.AddPeer(t.Context(), client.PeerRequest{URL: mock.URL, Fingerprint: probed.Fingerprint})
		if err != nil || !p.Unlogged || p.Status != client.PeerPendingRemote || p.LastError != nil ||
			!strings.HasPrefix(p.NodeID, "stigmem:node:") {
			t.Errorf("%s registration: %+v, %v", attempt, p, err)
		}
	}
	mu.Lock()
	defer mu.Unlock()
	if err := json.Unmarshal(registration.Request.Body, &recordedDeclaration); err != nil || len(declared) != len(recordedDeclaration) {
		t.Fatalf("the node declared %v: %v", declared, err)
	}
	for name, value := range recordedDeclaration {
		if reflect.TypeOf(declared[name]) != reflect.TypeOf(value) {
			t.Errorf("%s is %v, and was recorded as %v", name, declared[name], value)
		}
	}
}

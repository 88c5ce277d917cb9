package testvectors_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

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
		if in, err := offline.Manifest([]byte(reply.Proof), m); err != nil || in.Index != uint64(i+1) {
			t.Errorf("manifest %d: the proof is of entry %d: %v", i, in.Index, err)
		}
		for _, entity := range []string{"https://acme.example", "stigmem://acme.example/agent/büro"} {
			if r, err := c.Resolve(t.Context(), entity); err != nil || r.Manifest.Hash() != m.Hash() {
				t.Errorf("%s does not resolve to manifest %d: %v", entity, i, err)
			}
		}
	}
}

// TestStigmemExchanges replays the recorded requests to the manifest routes.
func TestStigmemExchanges(t *testing.T) {
	var exchanges []struct {
		Request struct {
			Method, Path string
			Body         json.RawMessage
		}
		Status   int
		Response map[string]any
	}
	if err := json.Unmarshal(recorded(t, "exchanges.json"), &exchanges); err != nil {
		t.Fatal(err)
	}
	n, replayed := startWhileRecordingsAreValid(t), 0
	for _, x := range exchanges {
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

// Package testnode runs a real node for a test: bbolt, Tessera and HTTP on
// loopback, with a clock that the test moves.
package testnode

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fednode/fednode/api"
	"github.com/fednode/fednode/internal/datadir"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/registry/node"
)

// A Node is a running node. It is stopped when the test ends.
type Node struct {
	*node.Node
	Dir, URL, Token string
	// Stop drains and closes the node.
	Stop func()

	t       testing.TB
	elapsed atomic.Int64
}

// Start starts a node in a new folder, with its clock at [testdoc.Now].
func Start(t testing.TB) *Node { return StartIn(t, t.TempDir()) }

// StartIn starts a node in dir, on a new port.
func StartIn(t testing.TB, dir string) *Node {
	t.Helper()
	ln, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	n := &Node{Dir: dir, URL: "http://" + ln.Addr().String(), t: t}
	n.Node, err = node.Open(t.Context(), node.Config{Dir: dir, URL: n.URL, Now: n.Now})
	must(t, err)

	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- api.Serve(ctx, ln, api.Config{Node: n.Node, DrainTimeout: time.Second}) }()
	n.Stop = sync.OnceFunc(func() {
		cancel()
		if err := errors.Join(<-served, n.Close(context.Background())); err != nil {
			t.Errorf("stopping the node: %v", err)
		}
	})
	t.Cleanup(n.Stop)

	token, err := os.ReadFile(datadir.Dir(dir).AdminToken())
	must(t, err)
	n.Token = strings.TrimSpace(string(token))
	return n
}

// Now is the node's clock.
func (n *Node) Now() time.Time { return testdoc.Now.Add(time.Duration(n.elapsed.Load())) }

// Advance moves the node's clock.
func (n *Node) Advance(d time.Duration) { n.elapsed.Add(int64(d)) }

// A Reply is a response, read whole.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Code returns the code of a problem document, or "".
func (r Reply) Code() string {
	var problem struct{ Code string }
	_ = json.Unmarshal(r.Body, &problem) // other bodies have no code
	return problem.Code
}

// Do makes a request, with headers given as names and values in turn. It may
// be called from any goroutine.
func (n *Node) Do(method, path string, body io.Reader, header ...string) Reply {
	n.t.Helper()
	req, err := http.NewRequestWithContext(n.t.Context(), method, n.URL+path, body)
	if err != nil {
		n.t.Error(err)
		return Reply{}
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		n.t.Error(err)
		return Reply{}
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		n.t.Error(err)
	}
	return Reply{resp.StatusCode, resp.Header, data}
}

// Get makes a request without a token.
func (n *Node) Get(path string) Reply {
	n.t.Helper()
	return n.Do(http.MethodGet, path, nil)
}

// Put sends a manifest with the admin token.
func (n *Node) Put(document []byte) Reply {
	n.t.Helper()
	return n.Do(http.MethodPut, "/v1/federation/manifest", bytes.NewReader(document), "Authorization", "Bearer "+n.Token)
}

// Publish sends manifests that must be accepted.
func (n *Node) Publish(docs ...testdoc.Doc) {
	n.t.Helper()
	for _, doc := range docs {
		if r := n.Put(doc.JCS()); r.Status != http.StatusOK {
			n.t.Errorf("publishing %s: %d %s", doc["entity_uri"], r.Status, r.Body)
		}
	}
}

// Size returns the size of the log.
func (n *Node) Size() uint64 { return n.Registry().View().Size() }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

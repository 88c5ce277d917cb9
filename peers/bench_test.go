package peers_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/internal/testnode"
	routes "github.com/fednode/fednode/internal/wire"
)

// connect makes two nodes peers with no wire between them.
func connect(b *testing.B, x, y *testnode.Node) {
	for _, pair := range [][2]*testnode.Node{{x, y}, {y, x}} {
		other := must(pair[0].Peers.Probe(b.Context(), pair[1].URL))
		must(pair[0].Peers.Add(b.Context(), client.PeerRequest{URL: other.URL, Fingerprint: other.Fingerprint, Allow: []string{"*"}}))
	}
}

func awaitEntity(b *testing.B, n *testnode.Node, entity string) {
	for view := n.Registry().View(); ; view = n.Registry().Await(b.Context(), view.Size()) {
		if _, err := view.Resolve(b.Context(), entity); err == nil {
			return
		}
	}
}

// BenchmarkCatchUp publishes distinct manifests of three entities to one node
// over many connections, and then has a new node follow it.
func BenchmarkCatchUp(b *testing.B) {
	const manifests, connections = 100_000, 4096
	docs := make([][]byte, manifests)
	for i := range docs {
		uri := fmt.Sprintf("https://%d.example", i)
		docs[i] = testdoc.Version(uri, testdoc.NewKey(uri), 0, uri, uri+"/a", uri+"/b").JCS()
	}
	var publishing, following time.Duration
	for b.Loop() {
		source, late := testnode.Start(b), testnode.Start(b)
		transport := &http.Transport{MaxIdleConnsPerHost: connections, MaxConnsPerHost: connections}
		start := time.Now()
		var writers sync.WaitGroup
		for first := range connections {
			writers.Go(func() {
				for i := first; i < manifests; i += connections {
					put(b, transport, source, docs[i])
				}
			})
		}
		writers.Wait()
		publishing += time.Since(start)
		transport.CloseIdleConnections()
		source.Publish(testdoc.Manifest("urn:last", k0))

		start = time.Now()
		connect(b, source, late)
		awaitEntity(b, late, "urn:last")
		following += time.Since(start)
		if late.Size() < manifests {
			b.Fatalf("the late node has %d entries", late.Size())
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(b.N*manifests)/publishing.Seconds(), "published/s")
	b.ReportMetric(float64(b.N*manifests)/following.Seconds(), "followed/s")
	b.ReportMetric(publishing.Seconds()/following.Seconds(), "followed/published")
}

func put(b *testing.B, transport http.RoundTripper, n *testnode.Node, doc []byte) {
	req := must(http.NewRequestWithContext(b.Context(), http.MethodPut, n.URL+routes.PathPublish, bytes.NewReader(doc)))
	req.Header.Set("Authorization", "Bearer "+n.Token)
	resp, err := transport.RoundTrip(req)
	if err != nil {
		b.Error(err)
		return
	}
	defer resp.Body.Close()
	if body, err := io.ReadAll(resp.Body); err != nil || resp.StatusCode != http.StatusOK {
		b.Errorf("%d %s, %v", resp.StatusCode, body, err)
	}
}

// BenchmarkPropagation times one change after another, from the start of its
// publication until the first node answers, and until its peer serves it.
func BenchmarkPropagation(b *testing.B) {
	timePropagation(b, func(source, peer *testnode.Node, n int) (arrived func() bool) {
		uri := fmt.Sprint("urn:", n)
		source.Publish(testdoc.Manifest(uri, k0))
		return func() bool {
			_, err := peer.Registry().View().Resolve(b.Context(), uri)
			return err == nil
		}
	})
}

func timePropagation(b *testing.B, change func(source, peer *testnode.Node, n int) (arrived func() bool)) {
	source, peer := testnode.Start(b), testnode.Start(b)
	connect(b, source, peer)
	awaitEntity(b, peer, source.Info().ID)
	var local, remote []time.Duration
	for b.Loop() {
		start := time.Now()
		arrived := change(source, peer, len(local))
		local = append(local, time.Since(start))
		for view := peer.Registry().View(); !arrived(); {
			view = peer.Registry().Await(b.Context(), view.Size())
		}
		remote = append(remote, time.Since(start))
	}
	slices.Sort(local)
	slices.Sort(remote)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(remote[b.N/2].Seconds()*1000, "median-ms")
	b.ReportMetric(remote[b.N-1].Seconds()*1000, "worst-ms")
	b.ReportMetric(remote[b.N/2].Seconds()/local[b.N/2].Seconds(), "peer/local")
}
